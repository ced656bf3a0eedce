package main

import (
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/keyladder/keyladder/internal/ca/symmetric"
	"github.com/keyladder/keyladder/internal/cli"
	"github.com/keyladder/keyladder/internal/message/human"
)

// A symmetricValue is a flag in hex.
type symmetricValue struct {
	name, usage string
	sizes       []int    // in bytes
	needsOneOf  []string // without which it would be ignored
	onlyChecked bool
}

var (
	keySized   = []int{symmetric.KeySize}
	wordSized  = []int{8, 16}
	viaProfile = []string{"profile"}
	viaK2      = []string{"k2", "ek2"}
	viaK1      = []string{"k1", "ek1"}

	symmetricValues = []symmetricValue{
		{name: "sck", usage: "the chip's secret key", sizes: keySized, needsOneOf: viaProfile},
		{name: "mask-key", usage: "the chip maker's mask key", sizes: keySized, needsOneOf: viaProfile},
		{name: "vendor", usage: "the CA vendor's id", sizes: []int{2}, needsOneOf: viaProfile},
		{name: "module", usage: "the module's id, for profiles 1a, 2a and 2b", sizes: []int{1}, needsOneOf: viaProfile},
		{name: "k3", usage: "the root key", sizes: keySized},
		{name: "k2", usage: "the key of the second rung", sizes: keySized},
		{name: "ek2", usage: "K2 under K3", sizes: keySized},
		{name: "k1", usage: "the key of the last rung", sizes: keySized, needsOneOf: viaK2},
		{name: "ek1", usage: "K1 under K2", sizes: keySized, needsOneOf: viaK2},
		{name: "cw", usage: "the control word", sizes: wordSized, needsOneOf: viaK1},
		{name: "ecw", usage: "the control word under K1", sizes: wordSized, needsOneOf: []string{"cw"}, onlyChecked: true},
		{name: "nonce", usage: "the challenge", sizes: keySized, needsOneOf: viaK2},
		{name: "response", usage: "the chip's answer to the nonce", sizes: keySized, needsOneOf: []string{"nonce"}, onlyChecked: true},
	}
)

type symmetricFlags struct{ profile, cipher string }

func addSymmetricFlags(cmd *cobra.Command, checking bool) *symmetricFlags {
	f, flags := new(symmetricFlags), cmd.Flags()
	flags.SortFlags = false
	flags.StringVar(&f.cipher, "cipher", "", "the `NAME` of the ladder's cipher: aes or tdes")
	flags.StringVar(&f.profile, "profile", "", "derive the root key by this `PROFILE` of SCTE 201: 1, 1a, 2, 2a or 2b")
	for _, value := range symmetricValues {
		if checking || !value.onlyChecked {
			flags.String(value.name, "", value.usage+", in `HEX`")
		}
	}
	return f
}

// values returns the values that were given, each of a right size.
func (f *symmetricFlags) values(cmd *cobra.Command) (map[string][]byte, error) {
	if f.cipher == "" {
		return nil, usage(cmd, "--cipher is missing")
	}
	flags, given := cmd.Flags(), map[string][]byte{}
	for _, value := range symmetricValues {
		if !flags.Changed(value.name) {
			continue
		}
		if value.needsOneOf != nil && !slices.ContainsFunc(value.needsOneOf, flags.Changed) {
			return nil, cli.Usagef("--%s has no effect alone; give --%s too", value.name, strings.Join(value.needsOneOf, " or --"))
		}
		data, err := parseSymmetricValue(flags.Lookup(value.name).Value.String(), value.sizes)
		if err != nil {
			return nil, cli.Usagef("--%s %w", value.name, err)
		}
		given[value.name] = data
	}
	return given, nil
}

// parseSymmetricValue takes hex as data sheets print it. Its error does not quote the text.
func parseSymmetricValue(text string, sizes []int) ([]byte, error) {
	digits := strings.NewReplacer("0x", "", " ", "", ":", "", "-", "", ",", "").Replace(strings.ToLower(text))
	data, err := hex.DecodeString(digits)
	if err == nil && slices.Contains(sizes, len(data)) {
		return data, nil
	}
	var counts []string
	for _, size := range sizes {
		counts = append(counts, strconv.Itoa(2*size))
	}
	return nil, fmt.Errorf("is not valid; give %s hex digits", strings.Join(counts, " or "))
}

func (f *symmetricFlags) root(cmd *cobra.Command, given map[string][]byte) (symmetric.Key, error) {
	if f.profile == "" {
		if given["k3"] == nil {
			return symmetric.Key{}, usage(cmd, "--profile or --k3 is missing")
		}
		return symmetric.Key(given["k3"]), nil
	}
	profile, err := symmetric.ParseProfile(human.RedactArgument(f.profile))
	if err != nil {
		return symmetric.Key{}, cli.Usage(err)
	}
	needed := []string{"sck", "mask-key", "vendor"}
	if profile.HasModule() {
		needed = append(needed, "module")
	}
	for _, name := range needed {
		if given[name] == nil {
			return symmetric.Key{}, cli.Usagef("profile %s needs --%s; give it in hex", f.profile, name)
		}
	}
	owner := symmetric.Owner{Vendor: binary.BigEndian.Uint16(given["vendor"])}
	if profile.HasModule() {
		owner.Module = given["module"][0]
	}
	return profile.Root(symmetric.Secrets{SCK: symmetric.Key(given["sck"]), Mask: symmetric.Key(given["mask-key"])}, owner), nil
}
