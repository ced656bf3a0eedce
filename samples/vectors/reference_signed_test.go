package vectors

import (
	"bytes"
	"fmt"
	"maps"
)

// marked clears bit 14 of a section's flags.
func marked(section []byte) []byte { return changed(section, 1, u8(int(section[1]&^0x40))) }

// A draft is an ECM of x25519.txt, for the card's package, before it is signed and sealed.
type draft struct {
	*sheet
	head, seeds []byte
}

func (s *sheet) draft(currentSet []byte, signatureEntries int) draft {
	v := s.values
	head := start(0x81, 22*signatureEntries+48, v["headend"], v["ecm.period"], v["ecm.algorithm"], currentSet, v["next.set"],
		u8(1+signatureEntries), s.ownPackage()[:6], encrypt(v["package.key"], v["ecm.section_key"]))
	return draft{s, marked(head), cat(v["current.seed"], v["next.seed"])}
}

func (d draft) message() []byte {
	return cat(d.head, gcm(d.values["ecm.section_key"], make([]byte, 12), nil, d.seeds)[:32])
}

func (d draft) signature(secret []byte) []byte {
	return cat(u16(0), signed(secret, "broadcast", d.message())[len(d.message()):])
}

func (d draft) seal(signatures ...[]byte) []byte {
	head := cat(d.head, cat(signatures...))
	return cat(head, gcm(d.values["ecm.section_key"], make([]byte, 12), head, d.seeds))
}

// signedLadder goes on from the sheet of x25519.txt.
func signedLadder(base *sheet) *sheet {
	s := &sheet{values: maps.Clone(base.values)}
	v := s.values
	s.text.WriteString("# Signed ECMs. Values that are not here are those of x25519.txt.\n")

	s.comment("The same pairing, but strict")
	head := marked(start(0x83, 64, v["headend"], u32(cardNumber), v["pairing.generation"], u16(len(v["blob"])), v["blob"], s.draw("strict.nonce", 12)))
	s.put("emm.pairing", cat(head, gcm(v["card.key"], v["strict.nonce"], head, cat(v["sender.public"], v["lk"]))))

	s.comment("An ECM with one key and one signature, and the bytes that are signed")
	d := s.draft(v["current.set"], 3)
	s.put("ecm.message", d.message())
	s.put("ecm", d.seal(s.put("ecm.signature_entries", d.signature(v["sender.secret"]))))

	s.comment("The same, signed by the other sender and then by the card's, as during a re-key")
	d = s.draft(v["current.set"], 6)
	s.put("ecm.twice_signed", d.seal(d.signature(v["other_sender.secret"]), d.signature(v["sender.secret"])))
	return s
}

// badSignedMessages all have a right tag, unless they say otherwise: their maker knows the package key.
func badSignedMessages(s *sheet) []byte {
	v := s.values
	d, signature := s.draft(v["current.set"], 3), v["ecm.signature_entries"]
	text := bytes.NewBufferString("# Messages that the receiver of signed.txt must refuse. README.md explains the fields.\n")
	for _, c := range []struct {
		name, input, expect string
		bytes               []byte
	}{
		{"no signature", "ecm", "signature", s.ecm(v["headend"], v["current.set"], s.ownPackage())},
		{"flag taken off, so that the signature passes for keys", "ecm", "signature", draft{s, changed(d.head, 1, u8(0x70)), d.seeds}.seal(signature)},
		{"other seeds under a true signature", "ecm", "signature", draft{s, d.head, flipped(d.seeds, 0)}.seal(signature)},
		{"another period under a true signature", "ecm", "signature", draft{s, flipped(d.head, 15), d.seeds}.seal(signature)},
		{"signed by a sender that the card is not paired with", "ecm", "signature", d.seal(d.signature(v["other_sender.secret"]))},
		{"signed for another purpose", "ecm", "signature", d.seal(u16(0), signed(v["sender.secret"], "blob", d.message())[len(d.message()):])},
		{"signature changed, and the tag not mended", "ecm", "authentication", flipped(v["ecm"], -49)},
		{"flag with no signature", "ecm", "malformed", s.draft(v["current.set"], 0).seal()},
		{"two thirds of a signature", "ecm", "malformed", s.draft(v["current.set"], 2).seal(signature[:44])},
		{"keys after the signature", "ecm", "malformed", s.draft(v["current.set"], 6).seal(signature, flipped(signature, 1))},
		{"pairing with its flag taken off", "emm", "authentication", changed(v["emm.pairing"], 1, u8(0x70))},
	} {
		fmt.Fprintf(text, "\ncase = %s\ninput = %s\nexpect = %s\nbytes = %x\n", c.name, c.input, c.expect, c.bytes)
	}
	return text.Bytes()
}
