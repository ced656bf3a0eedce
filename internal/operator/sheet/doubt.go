package sheet

import (
	"regexp"
	"strings"
)

// An unreadColumn has a heading that is not known. It may still say that a row is not in force.
type unreadColumn struct {
	index   int
	heading string
	// ending: its heading speaks of an end. bygone: it speaks of the past, so a date under it is no end.
	ending, bygone bool
}

var (
	endingHeading = regexp.MustCompile(`cancel|terminat|expir|suspen|disconnect|deactivat|churn|^end|end(s|ed)?(date|at|on)?$`)
	bygoneHeading = regexp.MustCompile(`creat|order|purchas|sold|sign|regist|join|since|install|updat|modif|chang|export|birth|last|^(date|time|timestamp)$`)
	numericDate   = regexp.MustCompile(`^\d{1,4}[-./]\d\d?[-./]\d{2,4}\b`)
)

func newUnreadColumn(index int, heading string) unreadColumn {
	return unreadColumn{index, heading, endingHeading.MatchString(squash(heading)), bygoneHeading.MatchString(squash(heading))}
}

// doubt returns the heading of a column that is not read, and seems to end the row.
func (l *layout) doubt(rec record) string {
	for _, column := range l.unread {
		if cell := rec.cell(column.index); cell != "" && column.seemsToEnd(cell, l.until.index >= 0) {
			return column.heading
		}
	}
	return ""
}

func (c unreadColumn) seemsToEnd(cell string, endIsKnown bool) bool {
	switch {
	case plainSense(cell) == No:
		return true
	case c.ending && senses[strings.ToLower(cell)] == Yes:
		return true
	case c.ending:
		return numericDate.MatchString(cell)
	case c.bygone || endIsKnown:
		return false
	}
	return numericDate.MatchString(cell)
}
