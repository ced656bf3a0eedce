package vectors

// The files named reference*_test.go follow docs/format.md with the standard
// library alone, down to HPKE, so that they share no mistake with the product.

import (
	"bytes"
	"crypto/aes"
	"crypto/cipher"
	"crypto/ecdh"
	"crypto/ed25519"
	"crypto/hkdf"
	"crypto/hmac"
	"crypto/mlkem"
	"crypto/mlkem/mlkemtest"
	"crypto/sha256"
	"crypto/sha3"
	"crypto/sha512"
	"encoding/binary"
	"encoding/pem"
	"fmt"
	"slices"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func cat(parts ...[]byte) []byte { return slices.Concat(parts...) }
func u8(n int) []byte            { return []byte{byte(n)} }
func u16(n int) []byte           { return binary.BigEndian.AppendUint16(nil, uint16(n)) }
func u32(n int) []byte           { return binary.BigEndian.AppendUint32(nil, uint32(n)) }
func purpose(name string) []byte { return []byte("keyladder/1 " + name + "\x00") }

func hash(size int, parts ...[]byte) []byte {
	digest := sha256.Sum256(cat(parts...))
	return digest[:size]
}

func encrypt(key, block []byte) []byte {
	out := make([]byte, aes.BlockSize)
	must(aes.NewCipher(key)).Encrypt(out, block)
	return out
}

func gcm(key, nonce, aad, plain []byte) []byte {
	return must(cipher.NewGCM(must(aes.NewCipher(key)))).Seal(nil, nonce, plain, aad)
}

func signingKey(secret []byte) []byte { return ed25519.NewKeyFromSeed(secret)[32:] }

func signed(secret []byte, name string, parts ...[]byte) []byte {
	message := cat(parts...)
	return cat(message, ed25519.Sign(ed25519.NewKeyFromSeed(secret), cat(purpose(name), message)))
}

// start returns a section but for its last trailer bytes.
func start(table, trailer int, parts ...[]byte) []byte {
	body := cat(parts...)
	return cat(u8(table), u16(0x7000|(1+len(body)+trailer)), u8(1), body)
}

func keyFile(label string, data []byte) []byte {
	return pem.EncodeToMemory(&pem.Block{Type: "KEYLADDER " + label + " V1", Bytes: cat(data, hash(4, data))})
}

// sheet is a file of vectors in the making.
type sheet struct {
	text   bytes.Buffer
	values map[string][]byte
}

func (s *sheet) comment(text string) { fmt.Fprintf(&s.text, "\n# %s\n", text) }

func (s *sheet) put(name string, value []byte) []byte {
	fmt.Fprintf(&s.text, "%s = %x\n", name, value)
	s.values[name] = value
	return value
}

// draw stands in for a random value.
func (s *sheet) draw(name string, size int) []byte { return s.put(name, hash(size, []byte(name))) }

func x25519(private, public []byte) (own, shared []byte) {
	key := must(ecdh.X25519().NewPrivateKey(private))
	if public != nil {
		shared = must(key.ECDH(must(ecdh.X25519().NewPublicKey(public))))
	}
	return key.PublicKey().Bytes(), shared
}

func extract(suite, salt []byte, label string, input []byte) []byte {
	return must(hkdf.Extract(sha256.New, cat([]byte("HPKE-v1"), suite, []byte(label), input), salt))
}

func expand(suite, key []byte, label string, info []byte, size int) []byte {
	return must(hkdf.Expand(sha256.New, key, string(cat(u16(size), []byte("HPKE-v1"), suite, []byte(label), info)), size))
}

// A kem gives a chip's public key and one encapsulation to it.
type kem struct {
	kind, id    int
	encapsulate func(s *sheet, secret []byte) (public, enc, shared []byte)
}

var dhkem = kem{1, 0x0020, func(s *sheet, secret []byte) (public, enc, shared []byte) {
	public, _ = x25519(secret, nil)
	enc, dh := x25519(s.draw("hpke.ephemeral", 32), public)
	suite := cat([]byte("KEM"), u16(0x0020))
	return public, enc, expand(suite, extract(suite, nil, "eae_prk", dh), "shared_secret", cat(enc, public), 32)
}}

var xwing = kem{2, 0x647A, func(s *sheet, secret []byte) (public, enc, shared []byte) {
	seeds := sha3.SumSHAKE256(secret, 96)
	lattice := must(mlkem.NewDecapsulationKey768(seeds[:64])).EncapsulationKey()
	point, _ := x25519(seeds[64:], nil)
	latticeShared, ciphertext, err := mlkemtest.Encapsulate768(lattice, s.draw("hpke.mlkem_message", 32))
	ephemeral, dh := x25519(s.draw("hpke.ephemeral", 32), point)
	digest := sha3.Sum256(cat(must(latticeShared, err), dh, ephemeral, point, []byte(`\.//^\`)))
	return cat(lattice.Bytes(), point), cat(ciphertext, ephemeral), digest[:]
}}

func ladder(k kem) *sheet {
	s := &sheet{values: map[string][]byte{}}
	s.text.WriteString("# The key ladder of docs/format.md, step by step. Every value is in hex.\n")
	s.phaseOne(k)
	s.cardAndEMMs()
	s.phaseTwo()
	return s
}

func (s *sheet) phaseOne(k kem) {
	s.comment("The chip, and the random input of HPKE")
	secret := s.draw("chip.secret", 32)
	public, enc, shared := k.encapsulate(s, secret)
	key := s.put("chip.public", cat(u8(1), u8(k.kind), public))
	id := s.put("chip.id", hash(8, purpose("chip id"), key))

	s.comment("The authority")
	authority := s.draw("authority.secret", 32)
	s.put("authority.public", signingKey(authority))
	s.put("certificate", signed(authority, "certificate", u8(1), id, key))
	serial := s.put("revocations.serial", cat(u32(0), u32(3)))
	s.put("revocations", signed(authority, "revocations", u8(1), serial, s.draw("revocations.chip", 8)))

	s.comment("Phase I")
	sender := s.draw("sender.secret", 32)
	info := s.put("hpke.info", cat(purpose("pairing"), id, s.put("sender.public", signingKey(sender))))
	s.put("hpke.enc", enc)
	s.put("hpke.shared_secret", shared)
	suite := cat([]byte("HPKE"), u16(k.id), u16(1), u16(1))
	context := cat(u8(0), extract(suite, nil, "psk_id_hash", nil), extract(suite, nil, "info_hash", info))
	schedule := extract(suite, shared, "secret", nil)
	sealed := gcm(s.put("hpke.key", expand(suite, schedule, "key", context, 16)),
		s.put("hpke.base_nonce", expand(suite, schedule, "base_nonce", context, 12)), nil, s.draw("lk", 16))
	s.put("blob", signed(sender, "blob", u8(1), id, enc, sealed))
}

const (
	leaves     = 1 << 24
	cardNumber = 9
)

func (s *sheet) derive(name string, n int) []byte {
	mac := hmac.New(sha256.New, s.values["issuer.secret"])
	mac.Write(cat(purpose(name), u32(n)))
	return mac.Sum(nil)[:16]
}

func (s *sheet) label(top, v int) []byte {
	if v == top {
		return s.derive("label", top)
	}
	return hash(16, s.label(top, v/2), u8(v%2))
}

// entry wraps the package key for the subset whose hole is a card's leaf.
func (s *sheet) entry(topDepth, card int) []byte {
	hole := leaves + card
	key := hash(16, s.label(hole>>(24-topDepth), hole), u8(2))
	return cat(u32(topDepth<<25|hole), encrypt(key, s.values["package.key"]))
}

func (s *sheet) packageEMM(signer []byte, entries ...[]byte) []byte {
	v := s.values
	return signed(signer, "broadcast",
		start(0x84, 64, v["headend"], v["package.number"], v["package.epoch"], signingKey(signer), u8(len(entries)), cat(entries...)))
}

func (s *sheet) pairingEMM(card int) []byte {
	v := s.values
	head := start(0x83, 64, v["headend"], u32(card), v["pairing.generation"], u16(len(v["blob"])), v["blob"], v["pairing.nonce"])
	return cat(head, gcm(s.derive("card key", card), v["pairing.nonce"], head, cat(v["sender.public"], v["lk"])))
}

func (s *sheet) cardAndEMMs() {
	v := s.values
	s.comment("The card")
	s.draw("issuer.secret", 32)
	card := cat(u8(1), s.put("system_id", u16(0xFF00)), s.draw("headend", 8), s.put("card.number", u32(cardNumber)),
		v["chip.id"], s.put("card.key", s.derive("card key", cardNumber)))
	for t := range 24 {
		for f := t + 1; f <= 24; f++ {
			card = append(card, s.label((leaves+cardNumber)>>(24-t), (leaves+cardNumber)>>(24-f)^1)...)
		}
	}
	s.put("card", card)

	s.comment("The pairing EMM")
	s.put("pairing.generation", u32(2))
	s.draw("pairing.nonce", 12)
	s.put("emm.pairing", s.pairingEMM(cardNumber))

	s.comment("The package-key EMM, for cards 2, 8 to 12, 14 and 15")
	s.put("package.number", u16(258))
	s.put("package.epoch", u32(7))
	s.draw("package.key", 16)
	s.put("emm.package_key", s.packageEMM(v["sender.secret"], s.entry(23, 3), s.entry(21, 13)))
	s.comment("Card 9 is in the second subset, with t = 21 and f = 22. It holds L(21, 22) and goes down twice")
	const hole = leaves + 13
	s.put("subset", s.entry(21, 13)[:4])
	for depth := 22; depth <= 24; depth++ {
		s.put(fmt.Sprintf("subset.label_at_%d", depth), s.label(hole>>3, hole>>(24-depth)))
	}
	s.put("subset.key", hash(16, v["subset.label_at_24"], u8(2)))

	s.comment("The sender-keys EMM: a second sender joins in the next period")
	keys := [][]byte{v["sender.public"], s.put("other_sender.public", signingKey(s.draw("other_sender.secret", 32)))}
	slices.SortFunc(keys, bytes.Compare)
	s.put("current.set", hash(8, purpose("sender set"), s.put("current.senders", v["sender.public"])))
	s.put("next.set", hash(8, purpose("sender set"), s.put("next.senders", cat(keys...))))
	s.put("emm.sender_keys", start(0x82, 0, v["headend"], u8(2), v["next.senders"]))
}

// ecm seals for the packages whose number, epoch and key are each given in 22 bytes.
func (s *sheet) ecm(headend, set []byte, packages ...[]byte) []byte {
	v := s.values
	var entries []byte
	for _, p := range packages {
		entries = cat(entries, p[:6], encrypt(p[6:], v["ecm.section_key"]))
	}
	head := start(0x81, 48, headend, v["ecm.period"], v["ecm.algorithm"], set, v["next.set"], u8(len(packages)), entries)
	return cat(head, gcm(v["ecm.section_key"], make([]byte, 12), head, cat(v["current.seed"], v["next.seed"])))
}

func (s *sheet) ownPackage() []byte {
	return cat(s.values["package.number"], s.values["package.epoch"], s.values["package.key"])
}

func (s *sheet) phaseTwo() {
	v := s.values
	s.comment("The ECM, for CISSA. Its first entry is for package 1, epoch 1, which the card lacks")
	s.put("ecm.period", u32(41))
	s.put("ecm.algorithm", u8(3))
	s.draw("ecm.section_key", 16)
	s.draw("current.seed", 16)
	s.draw("next.seed", 16)
	s.put("ecm", s.ecm(v["headend"], v["current.set"], cat(u16(1), u32(1), s.draw("other_package.key", 16)), s.ownPackage()))
	clear := s.put("payload", []byte("CISSA scrambles two blocks here, not this"))

	for _, period := range []string{"current", "next"} {
		s.comment("Phase II for the " + period + " period, with K for every algorithm")
		s.put(period+".wrapped_seed", encrypt(v["lk"], v[period+".seed"]))
		d := sha512.Sum512(cat(v[period+".seed"], v[period+".senders"]))
		s.put(period+".digest", d[:])
		s.put(period+".k.csa", d[0:8])
		s.put(period+".k.csa48", []byte{d[8], d[9], d[10], d[8] + d[9] + d[10], d[12], d[13], d[14], d[12] + d[13] + d[14]})
		s.put(period+".k.cissa", d[16:32])
		s.put(period+".k.idsa", d[32:48])
		scrambled := bytes.Clone(clear)
		cipher.NewCBCEncrypter(must(aes.NewCipher(d[16:32])), []byte("DVBTMCPTAESCISSA")).CryptBlocks(scrambled, clear[:32])
		s.put(period+".scrambled_payload", scrambled)
	}
}
