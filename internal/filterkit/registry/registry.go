// Package registry is the one place that knows which filter formats there are.
// Releases, clients, flags, messages and the commands for loose files all go by
// its table.
//
// To add a format, write its package under filter/, a file here that returns its
// [Entry], and a line in [Entries]. The web page also needs a colour for it, which
// a test here asks for.
package registry

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/limelite-pki/limelite/filter"
	"github.com/limelite-pki/limelite/internal/filterkit/loose"
)

// Entries returns the table, in the order in which a client chooses a format.
func Entries() []Entry {
	return []Entry{
		clubcardEntry(),
		cascadeEntry(),
		vacuumEntry(),
	}
}

// An Entry is all that the program knows of one format.
type Entry struct {
	Format  filter.Format // as a series of releases is built
	Default bool          // a publisher builds it unless its config chooses

	Noun  string // the word for such a filter in a message; kindred formats share one
	About string // a sentence of help, for a format that is not Mozilla's

	// Tuner is nil if no parameter file bears on the format. Else it returns the
	// Tuner of f, or nil if f is of another type than Format.
	Tuner func(f filter.Format) Tuner

	// Encode builds loose files. EncodeV3, which may be nil, does so in the version
	// that older readers know.
	Encode, EncodeV3 Encoder
	DeltaSuffix      string // what the name of a loose delta ends in
	NeedsLogs        bool   // browsers pass over a file that covers no CT log

	// Magic is the bytes with which a loose file may start, and Open parses one that does.
	Magic []string
	Open  func(data []byte) (loose.File, error)

	// DeltaMagic starts a release's delta, if that is no filter of its own.
	DeltaMagic string
}

// A Tuner returns a format that builds by a parameter file, given in its logged form.
type Tuner func(parameters []byte) (filter.Format, error)

// An Encoder builds the smallest full filter of u.
type Encoder func(ctx context.Context, u *filter.Universe, o Options) (full, delta []byte, err error)

// Options are what an Encoder is asked for.
type Options struct {
	Delta      bool   // also a file of the fresh keys
	Parameters []byte // in the logged form, for a format that has a Tuner
}

// Name returns the format's name.
func (e Entry) Name() string { return e.Format.Name() }

// Tunable reports whether a parameter file bears on the format.
func (e Entry) Tunable() bool { return e.Tuner != nil }

// Lookup returns the entry of the given name.
func Lookup(name string) (Entry, bool) {
	for _, e := range Entries() {
		if e.Name() == name {
			return e, true
		}
	}
	return Entry{}, false
}

// Format returns the filter format of the given name.
func Format(name string) (filter.Format, error) {
	e, ok := Lookup(name)
	if !ok {
		return nil, fmt.Errorf("filter format %.64q is not %s", name, Choices())
	}
	return e.Format, nil
}

// Formats returns every filter format, in order of name.
func Formats() (formats []filter.Format) {
	for _, e := range Entries() {
		formats = append(formats, e.Format)
	}
	slices.SortFunc(formats, func(a, b filter.Format) int { return cmp.Compare(a.Name(), b.Name()) })
	return formats
}

// Preferred returns the names of the formats, in the order in which a client
// chooses among them.
func Preferred() []string { return words(Entry.Name, all) }

// Defaults returns the names of the formats that a publisher builds unless its
// config chooses.
func Defaults() []string { return words(Entry.Name, func(e Entry) bool { return e.Default }) }

// Tunable returns the names of the formats that a parameter file bears on.
func Tunable() []string { return words(Entry.Name, Entry.Tunable) }

// TunerOf returns the Tuner of f, or nil. A type that only wraps a tunable format
// has none, since the result would lack the wrapper.
func TunerOf(f filter.Format) Tuner {
	if e, ok := Lookup(f.Name()); ok && e.Tunable() {
		return e.Tuner(f)
	}
	return nil
}

// Choices returns the names of the formats for a message, as "a, b or c".
func Choices() string { return series(Preferred(), "or") }

// Plurals returns the nouns of some formats for a message, as "as, bs and cs".
func Plurals(of func(Entry) bool) string {
	return series(words(func(e Entry) string { return e.Noun + "s" }, of), "and")
}

// About returns a line of help for each format that is not Mozilla's.
func About() string {
	lines := words(func(e Entry) string { return e.About }, func(e Entry) bool { return e.About != "" })
	return strings.Join(lines, "\n")
}

func all(Entry) bool { return true }

// words returns the distinct words for the entries to keep, in the table's order.
func words(word func(Entry) string, keep func(Entry) bool) (list []string) {
	for _, e := range Entries() {
		if keep(e) && !slices.Contains(list, word(e)) {
			list = append(list, word(e))
		}
	}
	return list
}

func series(items []string, conjunction string) string {
	last := len(items) - 1
	if last < 1 {
		return strings.Join(items, "")
	}
	return strings.Join(items[:last], ", ") + " " + conjunction + " " + items[last]
}
