package main

import (
	"fmt"
	"html"
	"slices"
)

// chart draws a pair of bars, one for each direction, for all that was measured against the yardstick.
func chart(t table, caption string) string {
	const (
		width, left, longest = 860, 290, 500.0
		top, bar, gap        = 72, 14, 12
	)
	colours := []string{"#1f6fb2", "#e08a1e"}
	t = slices.DeleteFunc(slices.Clone(t), func(r row) bool { return r.peerName != yardstickName })
	highest := 1.0
	for _, r := range t {
		highest = max(highest, r.ratio())
	}

	body := `<text x="16" y="28" font-size="16" font-weight="bold">Speed on one core, as a multiple of libdvbcsa's batch cipher</text>` + "\n"
	for i, direction := range directions {
		x := left + 110*i
		body += fmt.Sprintf(`<rect x="%d" y="42" width="12" height="12" fill="%s"/><text x="%d" y="53">%s</text>`+"\n", x, colours[i], x+18, direction)
	}
	y := top
	for _, r := range t {
		side, ratio := slices.Index(directions, r.direction), r.ratio()
		if side == 0 {
			body += fmt.Sprintf(`<text x="%d" y="%d" text-anchor="end">%s</text>`+"\n", left-10, y+bar+4, html.EscapeString(r.what))
		}
		length := longest * ratio / highest
		body += fmt.Sprintf(`<rect x="%d" y="%d" width="%.1f" height="%d" fill="%s"/><text x="%.1f" y="%d" font-size="12">%.1f×</text>`+"\n",
			left, y, length, bar-1, colours[side], left+length+6, y+bar-3, ratio)
		y += bar + side*gap
	}
	peerX := left + longest/highest
	body += fmt.Sprintf(`<path d="M%.1f %dV%d" stroke="#222" stroke-dasharray="3 3"/><text x="%.1[1]f" y="%[4]d" text-anchor="middle">libdvbcsa</text>`+"\n", peerX, top-6, y, y+14)
	body += fmt.Sprintf(`<text x="16" y="%d" font-size="12" fill="#555">%s</text>`+"\n", y+40, html.EscapeString(caption))
	return fmt.Sprintf(`<svg xmlns="http://www.w3.org/2000/svg" width="%d" height="%d" font-family="sans-serif" font-size="13" fill="#222">
<rect width="100%%" height="100%%" fill="#fff"/>
%s</svg>
`, width, y+54, body)
}
