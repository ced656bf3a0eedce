package main

import (
	"regexp"
	"strings"
)

var (
	headingLine = regexp.MustCompile(`^([A-Z][A-Za-z -]{0,30}):$`)
	flagLine    = regexp.MustCompile(`^ +(?:-(\w), )?--([\w-]+)(?: (\S+))?  +(.*)$`)
	// A flag's choices follow a colon and end its text: "with NAME: a, b or c (default a)".
	choiceList = regexp.MustCompile(`: (\w+(?:, \w+)* or \w+)(?: \(.*\))?$`)
)

// help is the text of --help, cut at its headings.
type help struct {
	words    []string // that lead to a command below the program
	intro    []string
	sections []section
}

type section struct {
	title string
	lines []string
}

type flag struct{ short, long, value, text string }

func parseHelp(words []string, text string) help {
	h := help{words: words}
	for line := range strings.SplitSeq(strings.TrimSpace(text), "\n") {
		switch heading := headingLine.FindStringSubmatch(line); {
		case strings.HasPrefix(line, `Use "`): // cobra's pointer to more help
		case heading != nil && (len(h.sections) > 0 || heading[1] == "Usage"):
			h.sections = append(h.sections, section{title: heading[1]})
		case len(h.sections) == 0:
			h.intro = append(h.intro, line)
		case line != "":
			last := &h.sections[len(h.sections)-1]
			last.lines = append(last.lines, line)
		}
	}
	return h
}

func (h help) lines(title string) []string {
	for _, s := range h.sections {
		if s.title == title {
			return s.lines
		}
	}
	return nil
}

func (h help) members() []string {
	var names []string
	for _, line := range h.lines("Available Commands") {
		names = append(names, strings.Fields(line)[0])
	}
	return names
}

func (h help) flags() []flag {
	var flags []flag
	for _, line := range h.lines("Flags") {
		if m := flagLine.FindStringSubmatch(line); m != nil {
			flags = append(flags, flag{m[1], m[2], m[3], m[4]})
		} else if len(flags) > 0 {
			flags[len(flags)-1].text += " " + strings.TrimSpace(line)
		}
	}
	return flags
}

func (f flag) spellings() []string {
	if f.short == "" {
		return []string{"--" + f.long}
	}
	return []string{"-" + f.short, "--" + f.long}
}

// choices returns the values that the flag's text lists, with spaces between them.
func (f flag) choices() string {
	m := choiceList.FindStringSubmatch(f.text)
	if m == nil {
		return ""
	}
	return strings.NewReplacer(",", "", " or ", " ").Replace(m[1])
}

func (f flag) takesFolder() bool { return strings.HasPrefix(f.value, "DIR") }

func (f flag) takesFile() bool {
	return f.value == "FILE" || f.value == "PATH" || f.value == "IN" || f.value == "OUT"
}
