package vectors

import (
	"testing"

	"github.com/keyladder/keyladder/ecm"
	"github.com/keyladder/keyladder/emm"
	"github.com/keyladder/keyladder/internal/stream/doubling"
	"github.com/keyladder/keyladder/internal/testkit/tstest"
	"github.com/keyladder/keyladder/ts"
)

func tracedFields() fields {
	return parseFields(readText("x25519.txt") + readText("signed.txt") + readText("trace.txt"))
}

func TestReceiverOpensItsOwnVariantAlone(t *testing.T) {
	f := tracedFields()
	card, own := f.card(), must(ecm.Parse(f.bytes("variant1.ecm")))
	if _, err := card.Open(own); err == nil {
		t.Error("a variant opens without its trace key")
	}
	must(card.Learn(f.bytes("emm.trace_keys")))
	f.want(t, "variant1.wrapped_seed", must(card.Open(own))[0].Message.Seed[:])
	if _, err := card.Open(must(ecm.Parse(f.bytes("variant0.ecm")))); err == nil {
		t.Error("the other variant opens too")
	}
}

func TestHeadendDealsTraceKeys(t *testing.T) {
	f := tracedFields()
	issuer := emm.NewIssuer(f.uint16("system_id"), ecm.HeadendID(f.bytes("headend")), f.secret("issuer"))
	sections := must(issuer.SealTraceKeys(f.uint32("round"), emm.CardRange{First: 1, Last: emm.MaxCard}, []emm.TraceGroup{
		{Cards: emm.CardRange{First: 0, Last: 7}, Secret: ecm.PackageSecret(f.bytes("variant0.trace_key"))},
		{Cards: emm.CardRange{First: 8, Last: 15}, Secret: ecm.PackageSecret(f.bytes("variant1.trace_key"))},
	}))
	f.want(t, "emm.trace_keys", cat(sections...))

	plain := tstest.TV(1, 0x100).Section()
	layout := doubling.Layout{SystemID: f.uint16("system_id"), Main: 0x101, Copies: [2]ts.PID{0x19F0, 0x19F1}, Keys: 0x19F2}
	pmt, _ := layout.Announce(plain)
	added := pmt[len(plain)-4 : len(pmt)-4]
	f.want(t, "pmt.copy0", added[:len(added)/2])
	f.want(t, "pmt.copy1", added[len(added)/2:])
}
