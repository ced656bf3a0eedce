//go:build unix

package main

import (
	"context"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"net/http/cookiejar"
	"net/url"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/keyladder/keyladder/internal/message/human"
	"github.com/keyladder/keyladder/internal/operator"
)

// A request counts only if its answer holds a text.
type request struct{ method, path, body, want string }

// A load makes one request for each of some cards, until its time is up.
type load struct {
	name    string
	clients int
	cards   *[]int // those that it reaches are taken off
	request func(card int) request
}

func (b *bench) measure(ctx context.Context) error {
	jar, _ := cookiejar.New(nil) // it cannot fail
	client := &http.Client{Jar: jar, Transport: &http.Transport{MaxIdleConnsPerHost: b.clients}, Timeout: time.Minute}
	if err := b.send(ctx, client, request{"POST", "/sign-in", "token=" + b.token, "Subscribers"}); err != nil {
		return err
	}
	chip := func(card int) string { return b.chips[card].String() }
	subscription := func(card int) string { return "/v1/cards/" + chip(card) + "/subscriptions/" + url.PathEscape(b.sold) }
	month := fmt.Sprintf(`{"until":%q}`, time.Now().AddDate(0, 1, 0).Format(time.RFC3339))
	sell := func(card int) request { return request{"PUT", subscription(card), month, `"outcome":"added"`} }
	get := func(path func(int) string) func(int) request {
		return func(card int) request { return request{"GET", path(card), "", chip(card)} }
	}
	order := rand.Perm(len(b.chips))
	fmt.Println("| request | clients | a second | median, ms | 99%, ms | longest, ms |\n| --- | ---: | ---: | ---: | ---: | ---: |")
	unsold, unread := order[:len(order)/2], order[len(order)/2:]
	for _, l := range []load{
		{"sale", b.clients, &unsold, sell},
		{"sale", 1, &unsold, sell},
	} {
		if err := b.apply(ctx, client, l); err != nil {
			return err
		}
	}
	sold := order[:len(order)/2-len(unsold)]
	for _, l := range []load{
		{"cancellation", b.clients, &sold, func(card int) request { return request{"DELETE", subscription(card), "", `"outcome":"removed"`} }},
		{"card by chip", 1, &unread, get(func(card int) string { return "/v1/cards/" + chip(card) })},
		{"search by customer", 1, &unread, get(func(card int) string { return "/v1/cards?search=" + customer(card) })},
		{"search by 6 digits of a chip", 1, &unread, get(func(card int) string { return "/v1/cards?search=" + chip(card)[:6] })},
		{"console: search, and the card's page", 1, &unread, get(func(card int) string { return "/cards?q=" + customer(card) })},
		{"console: overview", 1, &unread, func(int) request { return request{"GET", "/", "", "Subscribers"} }},
	} {
		if err := b.apply(ctx, client, l); err != nil {
			return err
		}
	}
	return b.endTogether(ctx, order[:len(order)/100])
}

func (b *bench) apply(ctx context.Context, client *http.Client, l load) error {
	// Each load leaves most of the cards to the next.
	cards := (*l.cards)[:max(1, len(*l.cards)*2/3)]
	took := make([]time.Duration, len(cards))
	var taken atomic.Int64
	var clients errgroup.Group
	began := time.Now()
	for range l.clients {
		clients.Go(func() error {
			for time.Since(began) < b.each {
				i, sent := int(taken.Add(1))-1, time.Now()
				if i >= len(cards) {
					break
				}
				if err := b.send(ctx, client, l.request(cards[i])); err != nil {
					return err
				}
				took[i] = time.Since(sent)
			}
			return nil
		})
	}
	if err := clients.Wait(); err != nil {
		return err
	}
	seconds, count := time.Since(began).Seconds(), min(int(taken.Load()), len(cards))
	*l.cards, took = (*l.cards)[count:], slices.Sorted(slices.Values(took[:count]))
	at := func(percent int) float64 { return took[(count-1)*percent/100].Seconds() * 1000 }
	fmt.Printf("| %s | %d | %s | %.1f | %.1f | %.1f |\n", l.name, l.clients, human.Count(uint64(float64(count)/seconds)), at(50), at(99), at(100))
	return nil
}

func (b *bench) send(ctx context.Context, client *http.Client, r request) error {
	out, err := http.NewRequestWithContext(ctx, r.method, b.url+r.path, strings.NewReader(r.body))
	if err != nil {
		return err
	}
	out.Header.Set("Authorization", "Bearer "+b.token)
	out.Header.Set("Content-Type", "application/x-www-form-urlencoded") // for the sign-in; the API takes every body for JSON
	response, err := client.Do(out)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	answer, err := io.ReadAll(response.Body)
	if err == nil && (response.StatusCode != http.StatusOK || !strings.Contains(string(answer), r.want)) {
		err = fmt.Errorf("%s %s: %s: %.300s", r.method, r.path, response.Status, answer)
	}
	return err
}

// endTogether times the server's end of subscriptions that run out in the same second.
func (b *bench) endTogether(ctx context.Context, cards []int) error {
	end := time.Now().Add(b.each + time.Second).Truncate(time.Second)
	var list operator.List
	for _, card := range cards {
		list.Add(operator.Item{Edit: operator.Edit{Action: operator.Subscribe, Chip: b.chips[card], Package: b.sold, Term: operator.Term{Until: end}}})
	}
	if _, err := b.headend.ApplyList(ctx, &list, operator.ListOptions{}); err != nil {
		return err
	}
	if time.Now().After(end) {
		return fmt.Errorf("%d sales took longer than they were to run; give more time", len(cards))
	}
	counter := *b.headend
	counter.DryRun = true
	for time.Sleep(time.Until(end)); time.Since(end) < time.Minute; time.Sleep(50 * time.Millisecond) {
		if due, err := counter.ApplyDue(ctx); err != nil {
			return err
		} else if due.Ended == 0 {
			fmt.Printf("\n%s that ran out together were ended within %.1f s.\n", human.Counted(len(cards), "subscription"), time.Since(end).Seconds())
			return nil
		}
	}
	return fmt.Errorf("%d subscriptions were not ended within a minute", len(cards))
}
