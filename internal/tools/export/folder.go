package export

import (
	"bytes"
	"context"
	_ "embed" // for the loader
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/base/durable"
)

// A Format is the layout of a folder.
type Format string

// The formats.
const (
	Upki    Format = "upki"    // a cache, which is also a mirror
	Firefox Format = "firefox" // the files, and a script that hands them to Firefox
)

// ParseFormat returns the format of the given name.
func ParseFormat(name string) (Format, error) {
	if f := Format(name); f == Upki || f == Firefox {
		return f, nil
	}
	return "", fmt.Errorf("the format %.40q is not %s or %s", name, Upki, Firefox)
}

const (
	lockName          = ".limelite.lock"
	firefoxFilterName = "crlite.filter"
	loaderName        = "limelite.cfg"
)

//go:embed limelite.cfg
var loader string

// Write brings the folder dir up to the export, and returns the names of the
// filter files, the full filter first. A reader that goes by the index or the
// manifest sees the old export or the new. A run that is cut short can be repeated.
func (e *Export) Write(ctx context.Context, dir string, format Format) (names []string, err error) {
	m := e.manifest(format)
	steps, err := m.steps()
	if err != nil {
		return nil, err
	}
	// The first look spares a foreign folder even the lock.
	if _, err := m.replaces(dir); err != nil {
		return nil, err
	}
	unlock, err := durable.Lock(ctx, filepath.Join(dir, lockName))
	if err != nil {
		return nil, err
	}
	defer unlock()
	old, err := m.replaces(dir)
	if err != nil {
		return nil, err
	}
	for _, f := range steps {
		path := filepath.Join(dir, f.Name)
		if held, err := os.ReadFile(path); err == nil && bytes.Equal(held, f.data) {
			continue
		}
		if err := durable.Write(path, f.data, 0o644); err != nil {
			return nil, err
		}
	}
	for _, f := range m.Files {
		names = append(names, f.Name)
	}
	// For upki the files before stay until the next change, since a check or a
	// download may have read their names. Firefox's folder must not mix two sets.
	if format == Firefox {
		return names, sweep(dir, m.lists)
	}
	if slices.EqualFunc(old.Files, names, func(f file, name string) bool { return f.Name == name }) {
		return names, nil
	}
	return names, sweep(dir, func(name string) bool { return m.lists(name) || old.lists(name) })
}

// steps returns the files in the order of writing. Those with fixed names follow
// the manifest, which is what claims them. So for a moment Firefox's full filter
// may not match the manifest, and the loader tests for that.
func (m *manifest) steps() ([]file, error) {
	data, err := json.MarshalIndent(m, "", "  ")
	if err != nil {
		return nil, err
	}
	self := file{Name: manifestName, data: append(data, '\n')}
	if m.Limelite.Format == Firefox {
		return slices.Concat(m.Files[1:], []file{self, m.Files[0], {Name: loaderName, data: []byte(loader)}}), nil
	}
	data, err = index(m.Files)
	return slices.Concat(m.Files, []file{self, {Name: indexName, data: data}}), err
}

// sweep removes the filter files that an export wrote and that are not to be
// kept. It knows them by their names, which are their own digests.
func sweep(dir string, keep func(name string) bool) error {
	entries, err := os.ReadDir(dir)
	for _, entry := range entries {
		name, extension := entry.Name(), filepath.Ext(entry.Name())
		if keep(name) || !entry.Type().IsRegular() || len(name) != nameDigits+len(extension) || extension != ".filter" && extension != ".delta" {
			continue
		}
		path := filepath.Join(dir, name)
		if data, unreadable := os.ReadFile(path); unreadable == nil && name == nameOf(formats.Sum(data), extension) {
			err = errors.Join(err, os.Remove(path))
		}
	}
	return err
}
