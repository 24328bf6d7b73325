package envelope

import (
	"bytes"
	"errors"
	"fmt"
)

// ErrVersion is the error for a version that this program does not know.
var ErrVersion = errors.New("this program does not read that version, so upgrade it")

// Header returns the first line of a format.
func Header(name string) string { return "limelite/" + name + "/v1\n" }

// Cut returns what follows the first line. It looks at nothing else, so a newer
// file is never taken for a damaged one.
func Cut(data []byte, name string) ([]byte, error) {
	if rest, ok := bytes.CutPrefix(data, []byte(Header(name))); ok {
		return rest, nil
	}
	if rest, ok := bytes.CutPrefix(data, []byte("limelite/"+name+"/v")); ok {
		version, _, _ := bytes.Cut(rest, []byte("\n"))
		return nil, fmt.Errorf("%s has version %.10q: %w", name, version, ErrVersion)
	}
	return nil, fmt.Errorf("not a Limelite %s", name)
}
