package console

import (
	"net/url"
	"strconv"
	"strings"

	"github.com/keyladder/keyladder/internal/operator"
	"github.com/keyladder/keyladder/klad"
)

const rowsPerPage = 50

// nextPage returns the address of this page from another place on, or none for no place.
func (v *visit) nextPage(after string) string {
	if after == "" {
		return ""
	}
	query := v.r.URL.Query()
	query.Set("after", after)
	return (&url.URL{Path: v.r.URL.Path, RawQuery: query.Encode()}).String()
}

// searchText lets an id be typed in groups, as it is read out.
func searchText(typed string) string {
	if chip, err := klad.ParseChipID(strings.NewReplacer(" ", "", "-", "", ":", "").Replace(typed)); err == nil {
		return chip.String()
	}
	return typed
}

func (v *visit) search() error {
	form := v.r.Form
	q := operator.CardQuery{
		Search: strings.TrimSpace(form.Get("q")), Package: form.Get("package"), Suspended: form.Has("suspended"),
		After: form.Get("after"), Limit: rowsPerPage,
	}
	found, err := v.headend.FindCards(v.r.Context(), q)
	if joined := searchText(q.Search); err == nil && len(found.Cards) == 0 && joined != q.Search {
		q.Search = joined
		found, err = v.headend.FindCards(v.r.Context(), q)
	}
	if err != nil {
		return err
	}
	if firstOfSearch := q.Search != "" && q.After == ""; firstOfSearch && len(found.Cards) == 1 {
		return v.goTo(cardPath(found.Cards[0].Chip))
	}
	return show(v, page{template: "cards", title: "Cards"}, struct {
		operator.CardQuery
		Cards []operator.Card
		Next  string
	}{q, found.Cards, v.nextPage(found.Next)})
}

// A history is the newest part of the log, for the template of that name.
type history struct {
	Entries []operator.Entry
	OneCard bool
	Older   string
}

// history takes all entries if chip is empty.
func (v *visit) history(chip string, after int64, limit int) (history, error) {
	part, err := v.headend.Log(v.r.Context(), operator.LogFilter{Chip: chip, After: after, NewestFirst: true}, limit)
	h := history{Entries: part.Entries, OneCard: chip != ""}
	if part.Next != 0 {
		query := url.Values{"after": {strconv.FormatInt(part.Next, 10)}}
		if h.OneCard {
			query.Set("chip", chip)
		}
		h.Older = "/log?" + query.Encode()
	}
	return h, err
}

func (v *visit) showLog() error {
	after, _ := strconv.ParseInt(v.r.Form.Get("after"), 10, 64) // 0 is the newest
	chip := v.r.Form.Get("chip")
	h, err := v.history(chip, after, rowsPerPage)
	if err != nil {
		return err
	}
	return show(v, page{template: "log", title: "Log"}, struct {
		Chip    string
		History history
	}{chip, h})
}
