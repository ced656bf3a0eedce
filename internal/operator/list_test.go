package operator

import (
	"fmt"
	"math/rand/v2"
	"testing"

	"github.com/keyladder/keyladder/klad"
)

func TestListGivesBackWhatItTook(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	var list List
	items := make([]Item, 3*maxListNames)
	for i := range items {
		items[i] = Item{i, Edit{
			Action: Renew, Chip: klad.ChipID{byte(random.Int()), byte(random.Int())}, Package: fmt.Sprint(random.IntN(2 * maxListNames)),
			Term: span{random.Int64N(2) * 1e9, random.Int64N(4e9)}.term(), Customer: "né"[:random.IntN(2)*3],
		}}
		list.Add(items[i])
	}
	count := 0
	for ofChip := range list.ByChip() {
		for _, item := range ofChip {
			if count++; item != items[item.Index] || item.Chip != ofChip[0].Chip {
				t.Fatalf("got %+v, want %+v", item, items[item.Index])
			}
		}
	}
	if count != len(items) {
		t.Errorf("got %d of %d items", count, len(items))
	}
}
