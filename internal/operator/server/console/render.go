package console

import (
	"bytes"
	"html/template"
	"io/fs"
	"net/http"
	"path"
	"strings"

	"github.com/keyladder/keyladder/internal/message/human"
	"github.com/keyladder/keyladder/internal/operator"
	"github.com/keyladder/keyladder/internal/operator/server/problem"
	"github.com/keyladder/keyladder/internal/operator/server/token"
)

// pages are the templates of pages/, by name, each with those of parts/.
type pages map[string]*template.Template

func parsePages(c calendar) pages {
	parts := template.Must(template.New("").Funcs(template.FuncMap{
		"count":    func(n int) string { return human.Count(uint64(n)) },
		"minute":   c.minute,
		"term":     c.term,
		"zone":     c.zoneName,
		"detail":   c.detail,
		"action":   actionName,
		"sentence": sentence,
		"services": func(ids []uint16) string { return strings.ReplaceAll(operator.ServiceList(ids), ",", ", ") },
	}).ParseFS(files, "parts/*.html"))
	all := pages{}
	names, _ := fs.Glob(files, "pages/*.html") // the pattern is well formed
	for _, name := range names {
		all[strings.TrimSuffix(path.Base(name), ".html")] = template.Must(template.Must(parts.Clone()).ParseFS(files, name))
	}
	return all
}

// A page is what a handler wants shown.
type page struct {
	template, title string
	status          int // default: 200
	notice          notice
}

// A notice says what has just happened.
type notice struct {
	Text   string
	Failed bool
}

// frame is what every template gets. The page's own data are in Page.
type frame[T any] struct {
	Title, Section string
	Menu           []link
	Token          token.Token
	FormKey        string
	Query          string
	Notice         notice
	Page           T
}

// MayChange reports whether the visitor may change cards.
func (f frame[T]) MayChange() bool { return f.Token.Role.Includes(token.Billing) }

// show renders the whole page before it sends any, so that an error can take its place.
func show[T any](v *visit, p page, data T) error {
	section, _, _ := strings.Cut(strings.TrimPrefix(v.r.URL.Path, "/"), "/")
	if p.notice.Text == "" {
		p.notice.Text = v.takeNotice()
	}
	var text bytes.Buffer
	err := v.pages[p.template].ExecuteTemplate(&text, "frame", frame[T]{
		p.title, "/" + section, v.menu, v.token, v.formKey(), v.r.URL.Query().Get("q"), p.notice, data,
	})
	if err != nil {
		return err
	}
	v.w.Header().Set("Content-Type", "text/html; charset=utf-8")
	v.w.WriteHeader(max(p.status, http.StatusOK))
	_, _ = text.WriteTo(v.w) // the visitor has gone
	return nil
}

// failed returns the page with an error as its status and its notice.
func (v *visit) failed(p page, err error) page {
	cause := problem.Of(v.r.Context(), v.log, err)
	p.status, p.notice = cause.Status, notice{cause.Detail, true}
	return p
}

func (v *visit) showError(cause error) {
	p := v.failed(page{template: "error"}, cause)
	p.title = http.StatusText(p.status)
	if err := show(v, p, struct{}{}); err != nil {
		http.Error(v.w, p.notice.Text, p.status)
	}
}
