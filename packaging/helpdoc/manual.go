package main

import (
	"fmt"
	"slices"
	"strings"
)

// roffEscapes also keep hyphens and quotes as they are typed, so that examples can be copied.
var roffEscapes = strings.NewReplacer(`\`, `\e`, "-", `\-`, "'", `\(aq`, "`", `\(ga`, `"`, `\(dq`)

// roff makes one line of text, which cannot be taken for a request.
func roff(text string) string {
	if strings.HasPrefix(text, ".") {
		return `\&` + roffEscapes.Replace(text)
	}
	return roffEscapes.Replace(text)
}

type page struct{ strings.Builder }

func (p *page) line(format string, args ...any) { fmt.Fprintf(p, format+"\n", args...) }

// manual returns one page for a program and all the commands below it.
func manual(name, version string, helps []help) string {
	p, top := &page{}, helps[0]
	summary := strings.TrimSuffix(top.intro[0], ".")
	p.line(`.TH "%s" 1 "" "%s" "Keyladder manual"`, strings.ToUpper(name), strings.TrimSpace(strings.Split(version, "\n")[0]))
	p.line(".nh\n.ad l\n.SH \"NAME\"\n%s \\- %s", name, roff(strings.ToLower(summary[:1])+summary[1:]))
	p.line(`.SH "SYNOPSIS"`)
	p.verbatim(top.lines("Usage"))
	p.line(`.SH "DESCRIPTION"`)
	p.prose(slices.Concat(top.intro, top.lines("Description")))
	p.line(`.SH "OPTIONS"`)
	p.options(top.flags())
	for _, s := range top.sections {
		if !slices.Contains([]string{"Usage", "Description", "Flags", "Available Commands"}, s.title) {
			p.line(`.SH "%s"`, strings.ToUpper(s.title))
			p.verbatim(s.lines)
		}
	}
	if len(helps) > 1 {
		p.line(`.SH "COMMANDS"`)
	}
	for _, h := range helps[1:] {
		p.command(name, h)
	}
	others := slices.DeleteFunc([]string{"casctl", "descrambler", "scrambler"}, func(other string) bool { return other == name })
	p.line(".SH \"SEE ALSO\"\n\\fB%s\\fR(1), and the manual in \\fIshare/doc/keyladder\\fR.", strings.Join(others, `\fR(1), \fB`))
	return p.String()
}

func (p *page) command(name string, h help) {
	p.line(`.SS "%s %s"`, name, roff(strings.Join(h.words, " ")))
	if len(h.members()) == 0 {
		p.verbatim(h.lines("Usage"))
		p.line(".PP")
	}
	p.prose(h.intro)
	p.options(slices.DeleteFunc(h.flags(), func(f flag) bool { return f.long == "help" }))
	if examples := h.lines("Examples"); examples != nil {
		p.line(".PP\n.RS 4")
		p.verbatim(examples)
		p.line(".RE")
	}
}

func (p *page) prose(lines []string) {
	for i, paragraph := range strings.Split(strings.TrimSpace(strings.Join(lines, "\n")), "\n\n") {
		if i > 0 {
			p.line(".PP")
		}
		for line := range strings.SplitSeq(paragraph, "\n") {
			p.line("%s", roff(strings.TrimSpace(line)))
		}
	}
}

func (p *page) verbatim(lines []string) {
	p.line(".nf")
	for _, line := range lines {
		p.line("%s", roff(strings.TrimPrefix(line, "  ")))
	}
	p.line(".fi")
}

func (p *page) options(flags []flag) {
	for _, f := range flags {
		value := ""
		if f.value != "" {
			value = ` \fI` + roff(f.value) + `\fR`
		}
		p.line(".TP\n\\fB%s\\fR%s\n%s", roff(strings.Join(f.spellings(), ", ")), value, roff(f.text))
	}
}
