package inspect

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/keyladder/keyladder/ecm"
	"github.com/keyladder/keyladder/emm"
	"github.com/keyladder/keyladder/internal/testkit/tstest"
	"github.com/keyladder/keyladder/klad"
	"github.com/keyladder/keyladder/ts"
)

// foreign makes the broadcast that of a CA system whose sections are opaque.
func (b *broadcast) foreign() {
	b.Services[0].Descriptors = ts.CA{SystemID: 0x0B00, PID: ecmPID}.Descriptor()
	b.cat, b.emms = tstest.Section(ts.TableCAT, 0xFFFF, 0, nil), nil
}

func (b *broadcast) foreignPeriod(period uint32, ecmPeriod byte) {
	b.useKey(period)
	b.ecm = []byte{0x80 | ecmPeriod&1, 0x70, 2, 0xAA, ecmPeriod}
	b.play(cryptoPeriod)
}

// hide drops a PID's packets from the tenth to the last given, and mends its counters.
func hide(pid ts.PID, last int) func(*broadcast) {
	return func(b *broadcast) {
		b.periods(0, 1)
		count := uint8(0)
		b.edit(pid, func(n int, p ts.Packet) []byte {
			if n >= 10 && n <= last {
				return nil
			}
			p.SetContinuity(count)
			count++
			return p
		})
	}
}

func damage(pid ts.PID, change func(p ts.Packet)) func(*broadcast) {
	return splice(pid, func(p ts.Packet) []byte { change(p); return p })
}

func splice(pid ts.PID, change func(p ts.Packet) []byte) func(*broadcast) {
	return func(b *broadcast) {
		b.periods(0, 1)
		b.editOne(pid, change)
	}
}

// then plays a period, makes a change, and plays another.
func then(change func(*broadcast)) func(*broadcast) {
	return func(b *broadcast) {
		b.periods(0, 0)
		change(b)
		b.periods(1, 1)
	}
}

func from(change func(*broadcast)) func(*broadcast) {
	return func(b *broadcast) {
		change(b)
		b.periods(0, 1)
	}
}

func TestFindings(t *testing.T) {
	for _, c := range []struct {
		name, want string
		build      func(b *broadcast)
	}{
		{"by the rules", "", func(b *broadcast) { b.periods(0, 3) }},
		{"unsigned", "ecm_unsigned", from(func(b *broadcast) { b.signer = nil })},
		{"signed by a stranger", "ecm_signature_wrong", from(func(b *broadcast) { b.signer = klad.NewSender(klad.Secret{}) })},
		{"four packages", "", from(func(b *broadcast) { b.otherKeys = slices.Repeat([]ecm.PackageKey{b.key}, 3) })},
		{"five packages", "ecm_long", from(func(b *broadcast) { b.otherKeys = slices.Repeat([]ecm.PackageKey{b.key}, 4) })},
		{"a card that takes unsigned ECMs", "pairing_not_strict", from(func(b *broadcast) {
			b.emms[emm.KindPairing] = must(emm.NewIssuer(1, b.headend, klad.Secret{}).SealPairing(2, 1, klad.Pairing{}))
		})},
		{"joined late", "", func(b *broadcast) { b.periods(41, 43) }},
		{"PCR wrap", "", from(func(b *broadcast) { b.Ticks = ts.PCRCycle - ts.PCRRate })},
		{"period wrap at 16 bits", "", func(b *broadcast) {
			b.seeds[65536] = b.seed(0)
			b.periods(65534, 65535)
			b.periods(0, 1)
		}},
		{"one duplicate", "", splice(audioPID, func(p ts.Packet) []byte { return slices.Repeat(p, 2) })},
		{"PAT 400 ms late", "", hide(ts.PATPID, 12)},
		{"service moved", "", then(func(b *broadcast) { b.Services[0].PID = 0x400 })},
		{"component removed", "", func(b *broadcast) {
			b.periods(0, 0)
			b.Services[0].Components = b.Services[0].Components[:1]
			b.periods(1, 4)
		}},

		{"junk", "bytes_skipped sync_loss", splice(audioPID, func(p ts.Packet) []byte { return append(p, make([]byte, 50)...) })},
		{"PAT gap", "pat_error", hide(ts.PATPID, 15)},
		{"PAT stops", "pat_error", hide(ts.PATPID, 1000)},
		{"PAT scrambled", "pat_error", damage(ts.PATPID, func(p ts.Packet) { p.SetScrambling(ts.OddKey) })},
		{"stranger on PID 0", "pat_error", then(func(b *broadcast) { b.send(ts.PATPID, b.sdt) })},
		{"packet lost", "continuity_count_error", splice(audioPID, func(ts.Packet) []byte { return nil })},
		{"two duplicates", "continuity_count_error", splice(audioPID, func(p ts.Packet) []byte { return slices.Repeat(p, 3) })},
		{"PMT gap", "pmt_error", hide(pmtPID, 15)},
		{"PMT scrambled", "pmt_error", damage(pmtPID, func(p ts.Packet) { p.SetScrambling(ts.EvenKey) })},
		{"audio stops", "pid_error", func(b *broadcast) {
			b.periods(0, 2)
			b.edit(audioPID, func(n int, p ts.Packet) []byte { return p[:ts.PacketSize*max(0, 1-n)] })
		}},
		{"damaged", "continuity_count_error transport_error", damage(audioPID, func(p ts.Packet) { p[1] |= 0x80 })},
		{"PMT CRC", "crc_error", damage(pmtPID, func(p ts.Packet) { p[20]++ })},
		{"SDT CRC", "crc_error", damage(ts.SDTPID, func(p ts.Packet) { p[20]++ })},
		{"PCR late", "pcr_repetition_error", then(func(b *broadcast) { b.Ticks += ts.PCRRate / 5 })},
		{"PCR jump", "pcr_discontinuity_error", then(func(b *broadcast) { b.Ticks += 90 * ts.PCRRate })},
		{"PCR back", "pcr_discontinuity_error", then(func(b *broadcast) { b.Ticks = 0 })},
		{"no CAT", "cat_error", from(func(b *broadcast) { b.cat, b.emms = nil, nil })},
		{"stranger on PID 1", "cat_error", then(func(b *broadcast) { b.send(ts.CATPID, b.sdt) })},
		{"EMMs not in the CAT", "unreferenced_pid", from(func(b *broadcast) { b.cat = tstest.Section(ts.TableCAT, 0xFFFF, 0, nil) })},
		{"reserved control", "reserved_scrambling_control", damage(audioPID, func(p ts.Packet) { p.SetScrambling(1) })},
		{"SDT overruns", "malformed_table", from(func(b *broadcast) {
			b.sdt = tstest.Section(tableSDT, 1, 0, []byte{0, 1, 0xFF, 0, 1, 0xFC, 0x8F, 0xFF, 0x48, 3, 1, 0xFF})
		})},

		{"no ECMs", "ecm_absent key_change_without_ecm", func(b *broadcast) {
			b.periods(0, 1)
			b.edit(ecmPID, func(int, ts.Packet) []byte { return nil })
		}},
		{"ECM frozen for one change", "", func(b *broadcast) { b.play(cryptoPeriod); b.useKey(1); b.play(cryptoPeriod) }},
		{"ECM frozen for two", "key_change_without_ecm", func(b *broadcast) {
			for period := range uint32(3) {
				b.useKey(period)
				b.play(cryptoPeriod)
			}
		}},
		{"ECM at the last moment", "ecm_late", func(b *broadcast) {
			b.play(cryptoPeriod)
			b.useKey(1)
			b.play(cryptoPeriod)
			b.announce(2, true)
			b.useKey(2)
			b.play(cryptoPeriod)
		}},
		{"ECM pause", "ecm_gap", func(b *broadcast) { b.play(beat); b.ecm = nil; b.play(3 * time.Second) }},
		{"table id stuck", "ecm_not_toggled", func(b *broadcast) { b.play(time.Second); b.announce(1, false); b.useKey(1); b.play(time.Second) }},
		{"ECM cut", "malformed_ecm", then(func(b *broadcast) { b.send(ecmPID, []byte{0x80, 0x70, 2, 1, 0}) })},
		{"EMM cut", "malformed_emm", then(func(b *broadcast) { b.send(emmPID, []byte{0x82, 0x70, 2, 1, 0}) })},
		{"no EMMs", "emm_absent", from(func(b *broadcast) { b.emms = nil })},
		{"no CA_descriptor", "key_change_without_ecm no_ca_descriptor unreferenced_pid", from(func(b *broadcast) { b.Services[0].Descriptors = nil })},
		{"foreign", "", func(b *broadcast) {
			b.foreign()
			for period := range uint32(4) {
				b.foreignPeriod(period, byte(period))
			}
		}},
		{"foreign frozen", "key_change_without_ecm", func(b *broadcast) {
			b.foreign()
			for period := range uint32(4) {
				b.foreignPeriod(period, 0)
			}
		}},
		{"a clear packet", "clear_packets", damage(videoPID, func(p ts.Packet) { p.SetScrambling(ts.Clear) })},
		{"clear audio", "clear_component", func(b *broadcast) {
			b.periods(0, 1)
			b.edit(audioPID, func(_ int, p ts.Packet) []byte { p.SetScrambling(ts.Clear); return p })
		}},
		{"called free", "free_ca_mode_wrong", from(func(b *broadcast) { b.sdt = sdt("Film", false) })},
		{"called scrambled", "ca_without_scrambling free_ca_mode_wrong", func(b *broadcast) { b.cw = nil; b.play(time.Second) }},
	} {
		t.Run(c.name, func(t *testing.T) {
			b := newBroadcast(t)
			c.build(b)
			r := inspect(t, b.Bytes, Options{})
			if got := strings.Join(codes(r), " "); got != c.want {
				t.Errorf("got %q, want %q\n%+v", got, c.want, r.Findings)
			}
		})
	}
}

func TestPCRAccuracy(t *testing.T) {
	for inserted, want := range map[int]bool{0: false, 1: true} {
		b := tstest.Builder{Services: []tstest.Service{tstest.TV(1, pmtPID)}, Nulls: 3}
		for frame := range 50 {
			b.Tables()
			b.Frame()
			if frame == 25 {
				b.Null(inserted)
			}
		}
		if got := codes(inspect(t, b.Bytes, Options{})); slices.Contains(got, pcrAccuracy.Code) != want {
			t.Errorf("with %d packets inserted into a constant bitrate: %v", inserted, got)
		}
	}
}
