package text

import (
	"fmt"
	"strings"
	"unicode"
	"unicode/utf8"
)

// CheckName returns an error unless name can be a log's origin or a cosigner's name.
// Both are key names of c2sp.org/signed-note.
func CheckName(name string) error {
	bad := func(r rune) bool { return r == '+' || r == ' ' || !unicode.IsPrint(r) }
	if name == "" || len(name) > 255 || name[0] == '#' || !utf8.ValidString(name) || strings.ContainsFunc(name, bad) {
		return fmt.Errorf("%.80q is not a usable name: it takes 1 to 255 bytes of printable text, with no space, no + and no leading #", name)
	}
	return nil
}
