package files

import (
	"cmp"
	"iter"
	"maps"
	"path/filepath"
	"slices"
	"strings"

	"github.com/limelite-pki/limelite/formats"
)

// dropRepeatedLists drops a list that a symlink leads to a second time, and
// what the backup of an index.txt has in common with the index itself.
//
// Lists with equal content both stay: two CAs can have equal rows.
func dropRepeatedLists(found []*file) {
	type identity struct {
		path   string
		issuer formats.Issuer
	}
	seen := map[identity]bool{}
	indexes := map[string]List{}
	for _, f := range found {
		if len(f.lists) == 0 {
			continue
		}
		if f.lists[0].isIndex {
			indexes[f.real] = f.lists[0]
		}
		id := identity{f.real, f.lists[0].Issuer}
		if !f.lists[0].Modified.IsZero() { // it is on the disk
			if target, err := filepath.EvalSymlinks(f.real); err == nil {
				id.path = target
			}
		}
		if seen[id] {
			f.lists = nil
		}
		seen[id] = true
	}
	for _, f := range found {
		if len(f.lists) == 0 || !f.lists[0].isIndex {
			continue
		}
		for _, suffix := range [...]string{".old", ".new", ".bak", ".orig", "~"} {
			name, isBackup := strings.CutSuffix(f.real, suffix)
			if current, ok := indexes[name]; ok && isBackup {
				f.keepRowsNotIn(current)
			}
		}
	}
}

// keepRowsNotIn reduces a backup to the certificates that someone has deleted
// from the current list. They still exist, but their status may have changed.
func (f *file) keepRowsNotIn(current List) {
	missing, err := rowsNotIn(f.lists[0], current)
	if err != nil {
		f.skip(err, true)
	}
	if f.lists[0].Entries = each(missing); len(missing) == 0 {
		f.lists = nil // like any repeat, it is not reported
	}
}

// rowsNotIn returns the serials and expiries that backup has and current lacks.
// It reads the two side by side, and holds only the rows that are out of step.
func rowsNotIn(backup, current List) ([]Entry, error) {
	type row struct {
		Entry
		n int
	}
	unmatched, ahead := map[formats.Serial]row{}, map[formats.Serial]bool{}
	next, stop := iter.Pull2(current.Entries)
	defer stop()
	n := 0
	for old, err := range backup.Entries {
		e, failure, more := next()
		if err = cmp.Or(err, failure); err != nil {
			return nil, err
		}
		if n++; more && e.Serial == old.Serial {
			continue
		}
		if _, ok := unmatched[e.Serial]; ok {
			delete(unmatched, e.Serial)
		} else if more {
			ahead[e.Serial] = true
		}
		if ahead[old.Serial] {
			delete(ahead, old.Serial)
		} else {
			unmatched[old.Serial] = row{Entry{Serial: old.Serial, NotAfter: old.NotAfter}, n}
		}
	}
	if len(unmatched) == 0 {
		return nil, nil
	}
	// A row may be further on, or have been spent on a repeat.
	for e, err := range current.Entries {
		if err != nil {
			return nil, err
		}
		delete(unmatched, e.Serial)
	}
	var missing []Entry
	for _, r := range slices.SortedFunc(maps.Values(unmatched), func(a, b row) int { return a.n - b.n }) {
		missing = append(missing, r.Entry)
	}
	return missing, nil
}
