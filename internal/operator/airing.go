package operator

import (
	"encoding/json"
	"time"

	"github.com/keyladder/keyladder/ecm"
	"github.com/keyladder/keyladder/emm"
	"github.com/keyladder/keyladder/internal/operator/store"
)

// An Airing is a scrambler's report of what its viewers can be relied on to hold.
// The next run of that scrambler starts from it. It is stored as sealed JSON.
type Airing struct {
	Run      int64     `json:"run"`
	Name     string    `json:"name"`
	Reported time.Time `json:"reported"`
	Bitrate  int       `json:"emm_bitrate"`

	// Emergencies is the head-end's count. Once that differs, Keys are void.
	Emergencies uint64 `json:"emergencies"`
	// Keys are those that ECMs name. They are copies, since the head-end forgets old ones.
	Keys []AiredKey `json:"keys"`

	// The generations of the oldest and the newest sender in h.
	OldestSender uint32 `json:"oldest_sender"`
	NewestSender uint32 `json:"newest_sender"`
	// MixedPairings says that some viewers may hold only a newer pairing than the oldest sender's.
	MixedPairings bool `json:"mixed_pairings"`
	// Unpaired says that the viewers' sender was dropped in an emergency, and the new pairings have yet to go round.
	Unpaired bool `json:"unpaired"`
	// How often the newest pairings have gone round, and the next card in turn; 0 is the top.
	PairingPasses int            `json:"pairing_passes"`
	NextPairing   emm.CardNumber `json:"next_pairing"`
}

// An AiredKey is an [ecm.PackageKey] that JSON does not redact.
type AiredKey struct {
	Package uint16   `json:"package"`
	Epoch   uint32   `json:"epoch"`
	Secret  [16]byte `json:"secret"`
	// Announced says that it has gone out once, though older keys are still named.
	Announced bool `json:"announced"`
}

// Key returns the key for use.
func (k AiredKey) Key() ecm.PackageKey {
	return ecm.PackageKey{ID: ecm.KeyID{Package: k.Package, Epoch: k.Epoch}, Secret: k.Secret}
}

const airingLabel = "airing"

// Seal returns the report as it is stored.
func (a Airing) Seal(tx *store.Tx) []byte {
	plain, _ := json.Marshal(a) // every field has a JSON form
	return tx.Seal(airingLabel, plain)
}

// UnsealAirings leaves out the reports that are damaged, or older than the key file.
// A scrambler that lacks its report falls back on all the keys that the head-end keeps.
func UnsealAirings(tx *store.Tx, sealed [][]byte) (airings []Airing) {
	for _, one := range sealed {
		var a Airing
		if plain, ok := tx.Unseal(airingLabel, one); ok && json.Unmarshal(plain, &a) == nil {
			airings = append(airings, a)
		}
	}
	return airings
}

// ReadAirings returns the reports in the head-end, the newest first.
func ReadAirings(tx *store.Tx) ([]Airing, error) {
	sealed, err := tx.Airings()
	return UnsealAirings(tx, sealed), err
}
