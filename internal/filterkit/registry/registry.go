// Package registry lists the filter formats.
package registry

import (
	"fmt"

	"github.com/limelite-pki/limelite/filter"
	"github.com/limelite-pki/limelite/filter/cascade"
	"github.com/limelite-pki/limelite/filter/clubcard"
	"github.com/limelite-pki/limelite/filter/vacuum"
)

// Formats returns every filter format, in order of name.
func Formats() []filter.Format {
	return []filter.Format{cascade.Format{}, clubcard.Format{}, vacuum.Format{}}
}

// Preferred returns the names of the formats, in the order in which a client
// chooses among them.
func Preferred() []string { return []string{"clubcard", "cascade", "vacuum"} }

// Format returns the filter format of the given name.
func Format(name string) (filter.Format, error) {
	for _, f := range Formats() {
		if f.Name() == name {
			return f, nil
		}
	}
	return nil, fmt.Errorf("filter format %.64q is not clubcard, cascade or vacuum", name)
}
