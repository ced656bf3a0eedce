package cli

import (
	"errors"
	"math"
	"strconv"
	"strings"

	"github.com/keyladder/keyladder/internal/message/human"
	"github.com/spf13/pflag"
)

// FlagError turns an error from flags.Parse into a usage error that holds no
// secret. Command is what the user should type ahead of --help.
func FlagError(command string, flags *pflag.FlagSet, err error) error {
	help := "see " + command + " --help"
	if unknown, ok := errors.AsType[*pflag.NotExistError](err); ok {
		typed, dashes := unknown.GetSpecifiedName(), "--"
		if short := unknown.GetSpecifiedShortnames(); short != "" {
			typed, _, _ = strings.Cut(short, "=")
			dashes = "-"
		}
		if near := nearestFlag(flags, typed); near != "" {
			help = "did you mean --" + near + "?"
		}
		return Usagef("unknown flag %s%s; %s", dashes, human.RedactArgument(typed), help)
	}
	if invalid, ok := errors.AsType[*pflag.InvalidValueError](err); ok {
		flag := invalid.GetFlag()
		return Usagef("--%s cannot be %q; %s", flag.Name, human.RedactArgument(invalid.GetValue()), wanted(flag, invalid.Unwrap()))
	}
	if missing, ok := errors.AsType[*pflag.ValueRequiredError](err); ok {
		return Usagef("--%s needs a value; %s", missing.GetFlag().Name, help)
	}
	return Usagef("%s; %s", human.RedactArgument(err.Error()), help)
}

// wanted says what a flag takes. The errors of pflag's own types quote the value.
func wanted(flag *pflag.Flag, cause error) string {
	switch kind := flag.Value.Type(); {
	case kind == "duration":
		return "give a time with its unit, such as 10s or 500ms"
	case kind == "bool":
		return "it takes no value"
	case errors.Is(cause, strconv.ErrRange):
		return "the number is out of range"
	case errors.Is(cause, strconv.ErrSyntax):
		return "give a whole number"
	}
	return cause.Error()
}

// nearestFlag returns the flag that typed is a slip for, or "".
func nearestFlag(flags *pflag.FlagSet, typed string) string {
	typed = strings.ToLower(typed)
	best, bestDistance := "", min(3, (len(typed)+1)/2)
	flags.VisitAll(func(flag *pflag.Flag) {
		distance := editDistance(typed, flag.Name)
		if len(typed) >= 3 && strings.HasPrefix(flag.Name, typed) {
			distance = min(distance, 1)
		}
		if distance < bestDistance && !flag.Hidden {
			best, bestDistance = flag.Name, distance
		}
	})
	return best
}

func editDistance(a, b string) int {
	row := make([]int, len(b)+1)
	for j := range row {
		row[j] = j
	}
	for i := range len(a) {
		diagonal := row[0]
		row[0] = i + 1
		for j := range len(b) {
			if a[i] != b[j] {
				diagonal++
			}
			diagonal, row[j+1] = row[j+1], min(diagonal, row[j]+1, row[j+1]+1)
		}
	}
	return row[len(b)]
}

// BitrateValue is a flag in bit/s that also takes the forms 64k and 2.5M.
type BitrateValue int

// Set implements pflag.Value.
func (v *BitrateValue) Set(text string) error {
	number := strings.ToLower(strings.TrimSpace(text))
	number = strings.TrimSuffix(strings.TrimSuffix(number, "bit/s"), "bps")
	scale := 1.0
	for suffix, factor := range map[string]float64{"k": 1e3, "m": 1e6, "g": 1e9} {
		if rest, ok := strings.CutSuffix(number, suffix); ok && scale == 1 {
			number, scale = rest, factor
		}
	}
	rate, err := strconv.ParseFloat(strings.TrimSpace(number), 64)
	if rate *= scale; err != nil || !(rate >= 1e3 && rate <= 2e9) {
		return errors.New("give bit/s from 1k to 2G, such as 64000, 64k or 2.5M")
	}
	*v = BitrateValue(math.Round(rate))
	return nil
}

func (v *BitrateValue) String() string { return strconv.Itoa(int(*v)) }

// Type implements pflag.Value.
func (*BitrateValue) Type() string { return "RATE" }
