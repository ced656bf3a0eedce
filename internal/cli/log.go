package cli

import (
	"context"
	"log/slog"
	"strconv"
	"strings"
	"time"

	"github.com/keyladder/keyladder/internal/message/human"
)

func (c *Console) handler() slog.Handler {
	level := slog.LevelInfo
	if c.quiet {
		level = slog.LevelWarn
	}
	if !c.JSON() {
		return hintingHandler{textHandler{console: c, level: level}}
	}
	options := &slog.HandlerOptions{Level: level, ReplaceAttr: redactAttr}
	return hintingHandler{slog.NewJSONHandler(lineWriter{c}, options)}.WithAttrs([]slog.Attr{slog.String("program", c.program)})
}

type lineWriter struct{ console *Console }

func (w lineWriter) Write(line []byte) (int, error) {
	w.console.writeLine(string(line))
	return len(line), nil
}

// redactAttr cleans the strings of a JSON record, and writes times in seconds.
func redactAttr(_ []string, attr slog.Attr) slog.Attr {
	_, isError := attr.Value.Any().(error)
	switch kind := attr.Value.Kind(); {
	case kind == slog.KindDuration:
		return slog.Float64(attr.Key, attr.Value.Duration().Seconds())
	case kind == slog.KindString || isError:
		return slog.String(attr.Key, human.Safe(human.Redact(attr.Value.String())))
	}
	return attr
}

// textHandler writes "program: warning: message (key=value key=value)".
type textHandler struct {
	console *Console
	level   slog.Level
	group   string
	attrs   string
}

func (h textHandler) Enabled(_ context.Context, level slog.Level) bool { return level >= h.level }

func (h textHandler) WithAttrs(attrs []slog.Attr) slog.Handler {
	h.attrs += formatAttrs(h.group, attrs)
	return h
}

func (h textHandler) WithGroup(name string) slog.Handler {
	h.group += name + "."
	return h
}

func (h textHandler) Handle(_ context.Context, record slog.Record) error {
	line := h.console.program + ": "
	switch {
	case record.Level >= slog.LevelError:
		line += "error: "
	case record.Level >= slog.LevelWarn:
		line += "warning: "
	}
	line += human.Redact(record.Message)
	if attrs := h.attrs + formatAttrs(h.group, attrsOf(record)); attrs != "" {
		line += " (" + attrs[1:] + ")"
	}
	h.console.writeLine(human.Safe(line) + "\n")
	return nil
}

func attrsOf(record slog.Record) []slog.Attr {
	attrs := make([]slog.Attr, 0, record.NumAttrs())
	for attr := range record.Attrs {
		attrs = append(attrs, attr)
	}
	return attrs
}

// formatAttrs writes " key=value" for each attribute.
func formatAttrs(group string, attrs []slog.Attr) string {
	var b strings.Builder
	for _, attr := range attrs {
		value := attr.Value.Resolve()
		switch value.Kind() {
		case slog.KindGroup:
			b.WriteString(formatAttrs(group+attr.Key+".", value.Group()))
			continue
		case slog.KindDuration:
			if d := value.Duration(); d.Abs() > time.Millisecond {
				value = slog.DurationValue(d.Round(time.Millisecond))
			}
		}
		text := human.Redact(value.String())
		if text == "" || strings.ContainsAny(text, ` "=`) {
			text = strconv.Quote(text)
		}
		b.WriteString(" " + group + attr.Key + "=" + text)
	}
	return b.String()
}
