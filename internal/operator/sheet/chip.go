package sheet

import (
	"errors"
	"fmt"
	"regexp"
	"strings"

	"github.com/keyladder/keyladder/klad"
)

const keepAsText = "format that column as text, and export it again from the source"

var (
	wholeChipID = regexp.MustCompile(`\b[[:xdigit:]]{16}\b`)
	nearChipID  = regexp.MustCompile(`^\S{0,8}[[:xdigit:]]{8}\S{0,10}$`)
	// What becomes of an id that has no letters, or only an E: 1.23457E+15,
	// 1,234,567,890,123,450, 1234567890123450.00, or the digits without leading zeros.
	number = regexp.MustCompile(`^(\d+([.,]\d+)?[Ee][+-]\d+|\d+[.,]\d+[Ee]\d+|\d{1,3}([.,' \x{a0}\x{202f}]\d{3}){3,}([.,]\d+)?|\d+[.,]\d+|\d{1,15}|\d{17,}|#+|#NUM!|(?i:inf))$`)
)

func isChip(cell string) bool {
	_, err := klad.ParseChipID(cell)
	return err == nil
}

func resemblesChip(cell string) bool {
	return nearChipID.MatchString(cell) || len(cell) > 4 && number.MatchString(cell)
}

func parseChip(cell string) (klad.ChipID, error) {
	chip, err := klad.ParseChipID(cell)
	switch {
	case err == nil:
		return chip, nil
	case cell == "":
		return chip, errors.New("the chip id is missing")
	case number.MatchString(cell):
		return chip, fmt.Errorf("a spreadsheet has turned the chip id into the number %.40s, and digits are lost; %s", cell, keepAsText)
	}
	return chip, fmt.Errorf("%.40q is not a chip id; give 16 hex digits, in the first column or under the heading chip", cell)
}

// Rounded returns an error if a chip that nobody knows may be the work of a
// spreadsheet, which keeps 15 digits of a number and makes the 16th a zero.
func Rounded(chip klad.ChipID) error {
	if id := chip.String(); strings.Trim(id, "0123456789") == "" && strings.HasSuffix(id, "0") {
		return fmt.Errorf("chip %s is unknown, and a spreadsheet may have turned its id into a number and rounded it; %s", id, keepAsText)
	}
	return nil
}
