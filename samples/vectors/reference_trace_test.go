package vectors

import (
	"crypto/hmac"
	"crypto/sha256"
	"fmt"
	"maps"
)

// groupEntry wraps a trace key for the cards below a node.
func (s *sheet) groupEntry(node, depth int, key []byte) []byte {
	top, hole := node/2, node^1
	return cat(u32((depth-1)<<25|hole), encrypt(hash(16, s.label(top, hole), u8(2)), key))
}

// variantECM is signed, and has the variant's seed for both periods.
func (s *sheet) variantECM(variant int, name string) []byte {
	v := s.values
	mac := hmac.New(sha256.New, v[name+".trace_key"])
	mac.Write(cat(purpose("variant"), v["package.key"]))
	key, seed := s.put(name+".bound_key", mac.Sum(nil)[:16]), s.draw(name+".seed", 16)
	s.put(name+".wrapped_seed", encrypt(v["lk"], seed))
	v["ecm.section_key"] = s.draw(name+".section_key", 16)
	head := start(0x80+variant, 66+48, v["headend"], v["round"], v["ecm.algorithm"], v["current.set"], v["current.set"],
		u8(4), s.ownPackage()[:6], encrypt(key, v["ecm.section_key"]))
	d := draft{s, marked(head), cat(seed, seed)}
	return d.seal(d.signature(v["sender.secret"]))
}

// tracedLadder goes on from the sheet of x25519.txt.
func tracedLadder(base *sheet) *sheet {
	s := &sheet{values: maps.Clone(base.values)}
	v := s.values
	s.text.WriteString("# One round of a traced service. Values that are not here are those of x25519.txt.\n")

	s.comment("The PMT's entries for the copies: video on PID 0x0101, copies on 0x19F0 and 0x19F1, keys on 0x19F2")
	pid := func(n int) []byte { return u16(0xE000 | n) }
	descriptor := cat(u8(0x09), u8(11), v["system_id"], pid(0x19F2), u8(0x54), pid(0x0101), pid(0x19F0), pid(0x19F1))
	for copy := range 2 {
		s.put(fmt.Sprintf("pmt.copy%d", copy), cat(u8(0xF6), pid(0x19F0+copy), u16(0xF000|len(descriptor)), descriptor))
	}

	s.comment("The trace-keys EMM: cards 0 to 7 get variant 0, and cards 8 to 15 variant 1")
	s.put("round", u32(8197))
	const depth, firstGroup = 21, leaves >> 3
	s.put("emm.trace_keys", start(0x85, 0, v["headend"], v["round"], u32(1), u32(leaves-1), u8(2), cat(
		s.groupEntry(firstGroup, depth, s.draw("variant0.trace_key", 16)),
		s.groupEntry(firstGroup+1, depth, s.draw("variant1.trace_key", 16)))))

	for variant := range 2 {
		s.comment(fmt.Sprintf("The ECM of variant %d, which card 9 %s", variant, []string{"cannot open", "opens"}[variant]))
		name := fmt.Sprint("variant", variant)
		s.put(name+".ecm", s.variantECM(variant, name))
	}
	return s
}
