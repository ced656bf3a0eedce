package vectors

import (
	"bytes"
	"fmt"
)

// changed returns a message with other bytes at an offset, which counts from the end if negative.
func changed(message []byte, offset int, with []byte) []byte {
	message = bytes.Clone(message)
	copy(message[(offset+len(message))%len(message):], with)
	return message
}

func flipped(message []byte, offset int) []byte {
	return changed(message, offset, []byte{message[(offset+len(message))%len(message)] ^ 1})
}

func badMessages(s *sheet) []byte {
	v := s.values
	ecm, pairing, packageKey, blob := v["ecm"], v["emm.pairing"], v["emm.package_key"], v["blob"]
	sender, stranger, headend := v["sender.secret"], v["other_sender.secret"], v["headend"]
	strangers := hash(8, purpose("sender set"), v["other_sender.public"])
	otherChip := flipped(v["chip.id"], 0)

	text := bytes.NewBufferString("# Messages that the receiver of x25519.txt must refuse. README.md explains the fields.\n")
	for _, c := range []struct {
		name, input, expect string
		bytes               []byte
	}{
		{"cut short", "ecm", "malformed", ecm[:len(ecm)-1]},
		{"a byte too many within the length", "ecm", "malformed", start(0x81, 0, ecm[4:], u8(0))},
		{"section_syntax_indicator set", "ecm", "malformed", changed(ecm, 1, u8(0xf0))},
		{"an EMM's table_id", "ecm", "malformed", changed(ecm, 0, u8(0x82))},
		{"unknown algorithm", "ecm", "malformed", changed(ecm, 16, u8(5))},
		{"more entries than there are", "ecm", "malformed", changed(ecm, 33, u8(3))},
		{"version 2", "ecm", "version", changed(ecm, 3, u8(2))},
		{"table_id toggled after sealing", "ecm", "authentication", flipped(ecm, 0)},
		{"period changed", "ecm", "authentication", flipped(ecm, 15)},
		{"algorithm weakened", "ecm", "authentication", changed(ecm, 16, u8(2))},
		{"another package's entry changed", "ecm", "authentication", flipped(ecm, 45)},
		{"tag changed", "ecm", "authentication", flipped(ecm, -1)},
		{"from another head-end", "ecm", "other-headend", s.ecm(flipped(headend, 7), v["current.set"], s.ownPackage())},
		{"a sender set that no EMM has listed", "ecm", "no-sender-keys", s.ecm(headend, strangers, s.ownPackage())},
		{"a later epoch", "ecm", "not-entitled", s.ecm(headend, v["current.set"], changed(s.ownPackage(), 2, u32(8)))},
		{"no package", "ecm", "not-entitled", s.ecm(headend, v["current.set"])},

		{"unknown table_id", "emm", "malformed", changed(pairing, 0, u8(0x8F))},
		{"no sender keys", "emm", "malformed", start(0x82, 0, headend, u8(0))},
		{"sender keys out of order", "emm", "malformed", start(0x82, 0, headend, u8(2), v["next.senders"][32:], v["next.senders"][:32])},
		{"a sender key twice", "emm", "malformed", start(0x82, 0, headend, u8(2), v["sender.public"], v["sender.public"])},
		{"pairing for card 0", "emm", "malformed", changed(pairing, 12, u32(0))},
		{"pairing with a blob longer than the section", "emm", "malformed", changed(pairing, 20, u16(300))},
		{"pairing of version 0", "emm", "version", changed(pairing, 3, u8(0))},
		{"pairing with its generation raised", "emm", "authentication", changed(pairing, 16, u32(99))},
		{"pairing with its blob changed", "emm", "authentication", flipped(pairing, 60)},
		{"another card's pairing, readdressed", "emm", "authentication", changed(s.pairingEMM(10), 12, u32(cardNumber))},
		{"another card's pairing", "emm", "ignored", s.pairingEMM(10)},
		{"package key with no entry", "emm", "malformed", s.packageEMM(sender)},
		{"subset whose top is its hole", "emm", "malformed", s.packageEMM(sender, s.entry(24, 13))},
		{"subset with hole 0", "emm", "malformed", s.packageEMM(sender, make([]byte, 20))},
		{"package key with its epoch raised", "emm", "signature", changed(packageKey, 14, u32(99))},
		{"wrapped package key changed", "emm", "signature", flipped(packageKey, -65)},
		{"the card is the hole", "emm", "ignored", s.packageEMM(sender, s.entry(21, cardNumber))},
		{"package key from a sender that is not paired", "emm", "ignored", s.packageEMM(stranger, s.entry(21, 13))},

		{"blob cut short", "blob", "malformed", blob[:40]},
		{"blob of version 2", "blob", "version", changed(blob, 0, u8(2))},
		{"blob changed", "blob", "signature", flipped(blob, 50)},
		{"blob signed by another sender", "blob", "signature", signed(stranger, "blob", blob[:len(blob)-64])},
		{"blob signed for another purpose", "blob", "signature", signed(sender, "broadcast", blob[:len(blob)-64])},
		{"blob for another chip", "blob", "wrong-chip", signed(sender, "blob", u8(1), otherChip, blob[9:len(blob)-64])},
		{"blob that does not decrypt", "blob", "malformed", signed(sender, "blob", flipped(blob[:len(blob)-64], -1))},

		{"certificate from another authority", "certificate", "signature", signed(stranger, "certificate", u8(1), v["chip.id"], v["chip.public"])},
		{"certificate with another id", "certificate", "malformed", signed(v["authority.secret"], "certificate", u8(1), otherChip, v["chip.public"])},
		{"list with its serial raised", "revocations", "signature", flipped(v["revocations"], 1)},
		{"list with half an id", "revocations", "malformed", signed(v["authority.secret"], "revocations", u8(1), v["revocations.serial"], u32(1))},
	} {
		fmt.Fprintf(text, "\ncase = %s\ninput = %s\nexpect = %s\nbytes = %x\n", c.name, c.input, c.expect, c.bytes)
	}
	return text.Bytes()
}
