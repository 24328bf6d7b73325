package params

import (
	"fmt"
	"io"
	"os"
	"strings"
)

const presetPrefix = "preset:"

// IsPreset tells the name of a preset from a path.
func IsPreset(name string) bool { return strings.HasPrefix(name, presetPrefix) }

// Load returns the parameters that a user named: a preset, a file, or for the
// empty name the default.
func Load(name string) (File, error) {
	switch {
	case name == "" || name == presetPrefix+"default":
		return Default(), nil
	case name == presetPrefix+"thesis":
		return thesis(), nil
	case IsPreset(name):
		return File{}, fmt.Errorf("%.60q is not preset:default or preset:thesis", name)
	}
	file, err := os.Open(name)
	if err != nil && (name == "default" || name == "thesis") {
		return File{}, fmt.Errorf("the parameter file: %w: for the preset, write %s%s", err, presetPrefix, name)
	} else if err != nil {
		return File{}, fmt.Errorf("the parameter file: %w", err)
	}
	defer func() { _ = file.Close() }()
	data, err := io.ReadAll(io.LimitReader(file, MaxSize+1))
	if err != nil {
		return File{}, fmt.Errorf("the parameter file: %w", err)
	}
	f, err := Parse(data)
	if err != nil {
		return File{}, fmt.Errorf("%s: %w", name, err)
	}
	return f, nil
}

// thesis returns Engljähringer's choice: the hash of chapter 4, and the rates of
// table 5.3 for layers 2 to 27.
func thesis() File {
	f := File{Hash: SHA3x256}
	for i, tenThousandths := range []Rate{
		5030, 5022, 5016, 5022, 5022, 5016, 5024, 5008, 5010,
		5012, 5008, 5014, 5008, 5014, 5010, 5014, 5008, 5014,
		5018, 5004, 5012, 5010, 5014, 5036, 5034, 5018,
	} {
		f.Rates[FirstLayer+i] = 100 * tenThousandths
	}
	return f
}
