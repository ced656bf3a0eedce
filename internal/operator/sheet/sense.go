package sheet

import (
	"fmt"
	"strings"
)

// A Sense is what a column of actions or of statuses says of a row.
type Sense int

// The senses.
const (
	Silent Sense = 0
	Yes    Sense = 1
	No     Sense = -1
)

var senses = func() map[string]Sense {
	words := map[string]Sense{}
	for sense, list := range map[Sense]string{
		Yes: "add added grant granted entitle entitled subscribe subscribed activate activated active enable enabled new create renew renewed renewal " +
			"update order ordered sell sold start paid current valid ok live trial trialing open yes y true t on x 1 +",
		No: "remove removed delete deleted del drop unentitle unsubscribe unsubscribed deactivate deactivated inactive disable disabled revoke revoked " +
			"cancel cancelled canceled cancellation terminate terminated end ended stop stopped expired lapsed closed suspend suspended paused blocked " +
			"disconnect disconnected unpaid refunded churned void no n false f off 0 -",
	} {
		for word := range strings.FieldsSeq(list) {
			words[word] = sense
		}
	}
	return words
}()

// plainSense knows only the words that need no heading to explain them: "on" may be Ontario.
func plainSense(cell string) Sense {
	if len(cell) < len("void") || strings.EqualFold(cell, "false") {
		return Silent
	}
	return senses[strings.ToLower(cell)]
}

// A senseColumn holds such words.
type senseColumn struct {
	index    int
	heading  string
	negative bool // under a heading like "cancelled", yes means no
	loose    bool // it may hold other things, as "state" does in an address
}

// senseOf lets one no outweigh any yes. It does not guess at a word that it does not know.
func senseOf(rec record, columns []senseColumn) (sum Sense, err error) {
	for _, column := range columns {
		word := rec.cell(column.index)
		sense, known := senses[strings.ToLower(word)]
		if column.loose {
			sense, known = plainSense(word), true
		}
		if !known && word != "" {
			return Silent, fmt.Errorf("it is not clear what %.40q under %.40q means; write yes or no, or rename the column so that it is not read", word, column.heading)
		}
		if column.negative && word != "" {
			sense = negate(sense, word, column.heading)
		}
		if sum != No && sense != Silent {
			sum = sense
		}
	}
	return sum, nil
}

// negate takes "cancelled" under the heading "cancelled" at its word.
func negate(sense Sense, word, heading string) Sense {
	if strings.HasSuffix(squash(heading), strings.ToLower(word)) && len(word) > 1 {
		return No
	}
	return -sense
}
