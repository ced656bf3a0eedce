package console_test

import (
	"context"
	"flag"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	"github.com/keyladder/keyladder/internal/operator"
	"github.com/keyladder/keyladder/internal/operator/server/token"
	"github.com/keyladder/keyladder/internal/operator/store"
	"github.com/keyladder/keyladder/internal/operator/trace"
	"github.com/keyladder/keyladder/internal/testkit/servertest"
	"github.com/keyladder/keyladder/internal/testkit/testenv"
	"github.com/keyladder/keyladder/klad"
)

var screenshots = flag.String("screenshots", "", "save a picture of each page in this folder")

// hostile is as long as a customer reference may be, and has nowhere to break a line.
var hostile = `"><img/src=x/onerror=alert(1)><script>alert(1)</script>WWWWWWWWW`

// A browser is Chromium at a site.
type browser struct {
	*servertest.Site
	ctx context.Context
}

// newBrowser fails the test on any complaint of Chromium's, such as a breach of the security policy.
func newBrowser(s *servertest.Site) browser {
	options := append(chromedp.DefaultExecAllocatorOptions[:], chromedp.ExecPath(testenv.Program(s, "chromium")), chromedp.DisableGPU,
		chromedp.Flag("disable-quic", true), chromedp.Flag("disable-component-update", true), chromedp.Flag("hide-scrollbars", true),
		chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"), chromedp.Flag("no-sandbox", os.Geteuid() == 0),
		chromedp.WSURLReadTimeout(2*time.Minute))
	ctx, giveUp := context.WithTimeout(context.Background(), 4*time.Minute)
	ctx, quit := chromedp.NewExecAllocator(ctx, options...)
	ctx, closeTab := chromedp.NewContext(ctx)
	var listening sync.WaitGroup
	s.Cleanup(func() {
		closeTab()
		quit()
		giveUp()
		listening.Wait()
	})
	messages := chromedp.Console(ctx)
	listening.Go(func() {
		for message, err := range messages {
			if err != nil {
				return
			}
			if message.Type == "error" || message.Type == "warning" {
				s.Errorf("Chromium says: %s", message)
			}
		}
	})
	return browser{s, ctx}
}

func evaluate[T any](b browser, script string) T {
	b.Helper()
	value, err := chromedp.Run(b.ctx, chromedp.Evaluate[T](script))
	b.OK(err)
	return value
}

// loads takes steps that lead to a page.
func (b browser) loads(steps ...chromedp.Action[chromedp.Void]) {
	b.Helper()
	_, err := chromedp.RunResponse(b.ctx, steps...)
	b.OK(err)
	b.OK(chromedp.Do(b.ctx, chromedp.WaitReady(chromedp.CSS("main"))))
}

func (b browser) press(keys string) { b.OK(chromedp.Do(b.ctx, chromedp.KeyEvent(keys))) }

// tabTo reaches an element by the keyboard alone.
func (b browser) tabTo(selector string) {
	b.Helper()
	for range 60 {
		if evaluate[bool](b, fmt.Sprintf("document.activeElement.matches(%q)", selector)) {
			return
		}
		b.press(kb.Tab)
	}
	b.Fatalf("the Tab key does not reach %s", selector)
}

// enter types into an element, and presses Enter.
func (b browser) enter(selector, keys string) {
	b.Helper()
	b.tabTo(selector)
	b.loads(chromedp.KeyEvent(keys + kb.Enter))
}

func (b browser) confirm(opener string) {
	b.Helper()
	b.tabTo(opener)
	b.press(kb.Enter)
	b.save("question")
	b.enter(":popover-open .grave", "")
}

func (b browser) shows(selector, text string) {
	b.Helper()
	got := evaluate[string](b, fmt.Sprintf("document.querySelector(%q)?.innerText ?? document.body.innerText + '(not found)'", selector))
	if !strings.Contains(got, text) || strings.HasSuffix(got, "(not found)") {
		b.Fatalf("%s shows %q, want %q", selector, got, text)
	}
}

func (b browser) save(name string) {
	if *screenshots != "" {
		b.OK(os.WriteFile(filepath.Join(*screenshots, name+".png"), servertest.Must(chromedp.Run(b.ctx, chromedp.FullScreenshot(100))), 0o644))
	}
}

// trade gives a site a month of business, up to now.
func trade(s *servertest.Site) {
	const days = 30
	random, shop := rand.New(rand.NewPCG(1, 2)), s.Headend.As("api:shop")
	s.Advance(-days * 24 * time.Hour)
	servertest.Must(shop.Apply(s.Context(), operator.Edit{Action: operator.Refer, Chip: s.Chips[0], Customer: "C-10482"},
		operator.Edit{Action: operator.Subscribe, Chip: s.Chips[0], Package: "News"},
		operator.Edit{Action: operator.Subscribe, Chip: s.Chips[0], Package: "Sport", Term: operator.Term{Until: s.Now().AddDate(0, 0, days-2).Truncate(24 * time.Hour)}}))
	for chips := range slices.Chunk(s.Chips[1:], len(s.Chips)/days) {
		var edits []operator.Edit
		for _, chip := range chips {
			term := operator.Term{Until: s.Now().AddDate(0, 0, 5+random.IntN(60)).Truncate(24 * time.Hour)}
			edits = append(edits, operator.Edit{Action: operator.Refer, Chip: chip, Customer: fmt.Sprint("C-", 20000+random.IntN(9999))},
				operator.Edit{Action: operator.Subscribe, Chip: chip, Package: []string{"Sport", "Sport", "News", "Films"}[random.IntN(4)], Term: term})
		}
		servertest.Must(shop.Apply(s.Context(), edits...))
		s.Advance(24 * time.Hour)
		servertest.Must(s.Headend.ApplyDue(s.Context()))
	}
}

func TestInChromium(t *testing.T) {
	s := servertest.New(t, t.TempDir(), 301)
	b := newBrowser(s)
	trade(s)
	card := "/cards/" + s.Chips[0].String()
	b.OK(chromedp.Do(b.ctx, chromedp.EmulateViewport(1000, 700)))

	b.loads(chromedp.Navigate(s.URL))
	b.save("sign-in")
	b.enter("[name=token]", servertest.Must(token.New(t.Context(), s.Headend, "desk", token.Billing)))
	b.shows("#subscribers", fmt.Sprint(servertest.Must(s.Headend.Report(t.Context(), time.Time{})).Cards))
	b.enter("[name=q]", "c-10482")
	b.shows("#watch", "no subscription to a package that holds this service, such as Films")

	b.shows("#watch", "Sport ran until")
	b.tabTo("select[name=package]")
	b.press("F")
	b.enter("#sell button", "")
	b.shows("[role=status]", "Sold Films until")
	b.save("card")
	b.confirm(`[aria-label="Cancel News"]`)
	b.shows("[role=status]", "Cancelled News; that takes effect in about")
	b.confirm("[popovertarget=suspend]")
	b.shows("#watch", "The card is suspended")
	b.enter("#resume", "")
	b.enter("#refresh", "")
	b.shows("main > section", "console:desk\tRefresh")
	if got := s.Card(s.Chips[0]).Packages; !slices.Equal(got, []string{"Films"}) {
		t.Errorf("the card holds %q", got)
	}

	b.enter(`nav [href="/"]`, "")
	b.shows("#key-changes", "News\tKey ")
	b.fits("desktop", map[string]string{"overview": "/", "cards": "/cards", "log": "/log"})
	b.enter(`nav [href="/trace"]`, "")
	b.shows(".lead", "No trace has been started")
	culprit := leak(s, "Sport")
	b.fits("desktop", map[string]string{"trace": "/trace"})
	b.shows("#accused", culprit)
	if corners := evaluate[int](b, `document.querySelector(".line").getAttribute("d").split("L").length`); corners < 7 {
		t.Errorf("the plot of the suspects has %d points", corners)
	}
	b.OK(chromedp.Do(b.ctx, chromedp.EmulateViewport(360, 740, chromedp.EmulateMobile, chromedp.EmulateTouch)))
	b.fits("phone", map[string]string{"overview": "/", "cards": "/cards", "card": card, "trace": "/trace"})

	s.OK(s.Headend.AddPackage(t.Context(), "A"+hostile[1:], nil))
	s.Apply(operator.Edit{Action: operator.Refer, Chip: s.Chips[0], Customer: hostile}, operator.Edit{Action: operator.Refer, Chip: s.Chips[1], Customer: hostile},
		operator.Edit{Action: operator.Subscribe, Chip: s.Chips[0], Package: "A" + hostile[1:]})
	b.fits("long", map[string]string{"overview": "/", "cards": `/cards?q="><img`, "log": "/log", "card": card})
	b.loads(chromedp.Navigate(s.URL + card))
	b.shows(".lead", hostile)
	b.loads(chromedp.Tap(chromedp.CSS(".who button")))
	b.shows("h1", "Sign in")
}

// fits opens pages, and checks that they are styled, labelled, free of injected elements, and no wider than the screen.
func (b browser) fits(screen string, paths map[string]string) {
	b.Helper()
	for name, path := range paths {
		b.loads(chromedp.Navigate(b.URL + path))
		faults := evaluate[[]string](b, `[
			document.documentElement.scrollWidth > document.documentElement.clientWidth && "too wide",
			getComputedStyle(document.querySelector("section")).borderRadius == "0px" && "no style",
			document.querySelector("script, img") && "text became an element",
			...[...document.querySelectorAll("input:not([type=hidden]), select")].map(e => !e.labels.length && !e.ariaLabel && e.name + " has no label"),
		].filter(Boolean)`)
		if len(faults) > 0 {
			b.Errorf("%s, %s: %q", screen, name, faults)
		}
		b.save(screen + "-" + name)
	}
}

// leak hands out the keys of a package's first card until it is accused, and returns its chip.
func leak(s *servertest.Site, name string) string {
	card := s.Card(s.Chips[slices.IndexFunc(s.Chips, func(chip klad.ChipID) bool { return slices.Contains(s.Card(chip).Packages, name) })])
	servertest.Must(trace.StartPackage(s.Context(), s.Headend, name))
	for observer := (trace.Observer{Headend: s.Headend}); ; {
		var keys *operator.Keys
		s.OK(s.Headend.Read(s.Context(), func(tx *store.Tx) (err error) {
			keys, err = operator.ReadKeys(tx)
			return err
		}))
		p := keys.Packages[slices.IndexFunc(keys.Packages, func(p operator.KeyedPackage) bool { return p.Name == name })]
		share := keys.Splits.ShareFor(p.Newest().Key, card.Card)
		if step := servertest.Must(observer.Observe(s.Context(), share.Secret[:])); len(step.Accused) > 0 {
			return card.Chip
		}
	}
}
