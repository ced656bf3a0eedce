package console

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/keyladder/keyladder/internal/message/human"
	"github.com/keyladder/keyladder/internal/operator"
	"github.com/keyladder/keyladder/klad"
)

// A keyChange is a line of the overview.
type keyChange struct{ Subject, Text string }

func (v *visit) keyChanges() (changes []keyChange, err error) {
	outlook, err := v.headend.Outlook(v.r.Context())
	for _, key := range outlook.WaitingKeys {
		changes = append(changes, keyChange{key.Package, fmt.Sprintf("key %d takes over in about %s", key.Epoch, roughly(key.InEffect))})
	}
	for _, report := range outlook.Scramblers {
		var older []string
		if report.OlderSender {
			older = append(older, "the sender from before the re-key")
		}
		if len(report.OlderKeys) > 0 {
			older = append(older, "older keys of "+strings.Join(report.OlderKeys, ", "))
		}
		if len(older) > 0 {
			at := v.calendar.minute(report.Reported)
			changes = append(changes, keyChange{"Scrambler " + report.Name, fmt.Sprintf("at %s it still used %s", at, strings.Join(older, ", and "))})
		}
	}
	return changes, err
}

func roughly(estimate operator.Seconds) string {
	switch d := estimate.Duration(); {
	case d < 2*time.Minute:
		return human.Counted(max(1, int(d.Seconds())), "second")
	case d < 2*time.Hour:
		return human.Counted(int(d.Minutes()), "minute")
	default:
		return human.Counted(int(d.Hours()), "hour")
	}
}

// takeAway applies an edit by which a card loses some packages, and says when its keys run out.
func (v *visit) takeAway(e operator.Edit, done string) (string, error) {
	before, err := v.card()
	if err != nil {
		return "", err
	}
	if done, err = v.apply(e, done); err != nil {
		return "", err
	}
	outlook, err := v.headend.Outlook(v.r.Context())
	if err != nil { // the change stands, and the page that follows will show it
		v.log.Warn("cannot estimate when a change takes effect", "error", err)
	}
	var longest operator.Seconds
	for _, key := range outlook.WaitingKeys {
		if named := e.Package == "" || e.Package == key.Package; named && slices.Contains(before.Packages, key.Package) {
			longest = max(longest, key.InEffect)
		}
	}
	if longest > 0 {
		done += "; that takes effect in about " + roughly(longest)
	}
	return done, nil
}

func (v *visit) refresh(chip klad.ChipID) (string, error) {
	_, err := v.headend.Refresh(v.r.Context(), []klad.ChipID{chip})
	return "the card's keys are being sent again; a decoder that is switched on has them in about 10 seconds", err
}
