package envelope

import (
	"bytes"
	"errors"
	"fmt"
	"strconv"
)

// ErrVersion is the error for a version that this program does not know.
var ErrVersion = errors.New("this program does not read that version, so upgrade it")

// newest has each format with more than one version. A file is written in the
// lowest version that can hold it, so that older programs read all that they can.
var newest = map[string]int{"release": 2, "inputs": 2, "manifest": 2, "database": 2}

// Header returns the first line of a format's first version.
func Header(name string) string { return HeaderOf(name, 1) }

// HeaderOf returns the first line of a format.
func HeaderOf(name string, version int) string {
	return "limelite/" + name + "/v" + strconv.Itoa(version) + "\n"
}

// Cut returns what follows the first line. It looks at nothing else, so a newer
// file is never taken for a damaged one.
func Cut(data []byte, name string) ([]byte, error) {
	for version := range max(1, newest[name]) {
		if rest, ok := bytes.CutPrefix(data, []byte(HeaderOf(name, version+1))); ok {
			return rest, nil
		}
	}
	if rest, ok := bytes.CutPrefix(data, []byte("limelite/"+name+"/v")); ok {
		version, _, _ := bytes.Cut(rest, []byte("\n"))
		return nil, fmt.Errorf("%s has version %.10q: %w", name, version, ErrVersion)
	}
	return nil, fmt.Errorf("not a Limelite %s", name)
}
