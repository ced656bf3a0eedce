package cli

import (
	"context"
	"log/slog"
	"strings"

	"github.com/keyladder/keyladder/internal/message/fault"
)

// hints words each remedy for a user of the commands. SUBJECT stands for what it applies to.
type hints map[fault.Remedy]string

var allHints = []hints{decoderHints, keysHints, operatorHints, serverHints, simulcryptHints, streamHints, traceHints, transportHints}

func hintFor(advice fault.Advice) string {
	for _, table := range allHints {
		if hint, ok := table[advice.Remedy]; ok {
			return strings.ReplaceAll(hint, "SUBJECT", advice.Subject)
		}
	}
	return advice.String()
}

// Explain returns the text of err, followed by the hint for its remedy if it has one.
func Explain(err error) string {
	if advice, ok := fault.AdviceOf(err); ok {
		return err.Error() + "; " + hintFor(advice)
	}
	return err.Error()
}

// hintingHandler words the remedies in a record's attributes.
type hintingHandler struct{ slog.Handler }

func (h hintingHandler) WithAttrs(attrs []slog.Attr) slog.Handler {
	return hintingHandler{h.Handler.WithAttrs(attrs)}
}

func (h hintingHandler) WithGroup(name string) slog.Handler {
	return hintingHandler{h.Handler.WithGroup(name)}
}

func (h hintingHandler) Handle(ctx context.Context, record slog.Record) error {
	hinted := slog.NewRecord(record.Time, record.Level, record.Message, record.PC)
	for attr := range record.Attrs {
		switch value := attr.Value.Any().(type) {
		case fault.Advice:
			hinted.Message += "; " + hintFor(value)
		case error:
			hinted.AddAttrs(slog.String(attr.Key, Explain(value)))
		default:
			hinted.AddAttrs(attr)
		}
	}
	return h.Handler.Handle(ctx, hinted)
}
