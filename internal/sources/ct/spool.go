package ct

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"iter"
	"os"
	"path/filepath"
	"slices"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/rules/ctclaim"
)

// A Spool is a folder of verified entries that no release has logged yet.
//
//	ID/START-END.segment    see segment
//	ID/lock                 held while the log is followed
//	ID/fork                 two heads that cannot both be true, if the log signed such
//	false-result            see ErrFalseResult
//
// Any number of goroutines and processes may use one. Followers of a log take
// turns. Pending and Prune wait for nobody, since a segment appears whole and
// counts only if it starts at the very tree where the one before it ends.
type Spool struct {
	Dir string

	// SegmentSize is the number of entries that are verified and saved together,
	// and so the most that a crash loses. Zero means 16,384.
	SegmentSize uint64

	// Workers, if not nil, do the reading.
	Workers *Workers
}

func (s Spool) folder(log formats.Digest) string { return filepath.Join(s.Dir, log.String()) }

// A Batch is what a spool holds of one log after its logged Reading.
type Batch struct {
	// Reading is where the log stands once the universe has all the entries.
	// It is nil if nothing was ever read. It has the Log's present description,
	// merge delay, retirement and withdrawal, even if no entry is new.
	Reading *formats.Reading

	// Forked is the error that Follow gives if the log has forked, or nil.
	Forked error

	links []link
}

// A link is a segment that continues a Reading.
type link struct {
	path          string
	before, after ctclaim.Tree
}

// Pending returns the entries that follow logged, which is nil for a log that no
// release has read. The batch ends before a segment that is lost or damaged.
func (s Spool) Pending(log Log, logged *formats.Reading) (*Batch, error) {
	b, err := s.pending(log, logged)
	if err != nil {
		return nil, fmt.Errorf("CT log %s: %w", log, err)
	}
	return b, nil
}

func (s Spool) pending(log Log, logged *formats.Reading) (*Batch, error) {
	if err := errors.Join(log.Check(), log.owns(logged)); err != nil {
		return nil, err
	}
	dir := s.folder(log.ID())
	files, err := listSegments(dir)
	if err != nil {
		return nil, err
	}
	b := &Batch{Reading: logged, Forked: recordedFork(dir)}
	for _, file := range files {
		next := log.Start
		if b.Reading != nil {
			next = b.Reading.End
		}
		if file.start != next {
			continue
		}
		// What cannot be read here is read from the log again.
		if seg, err := readSegment(file.path); err == nil && seg.continues(log, b.Reading) {
			b.Reading, b.links = seg.reading, append(b.links, link{file.path, seg.before, frontierOf(seg.reading).tree()})
		}
	}
	if b.Reading != nil {
		b.Reading = log.describe(*b.Reading)
		if b.Forked == nil && logged != nil && logged.Forked {
			b.Forked = fmt.Errorf("%w, as an earlier release recorded, so it has no coverage", ErrFork)
		}
		b.Reading.Forked = b.Forked != nil
	}
	return b, nil
}

// continues reports whether s takes up where r, which may be nil, leaves off.
func (s *segment) continues(log Log, r *formats.Reading) bool {
	switch {
	case s.reading.ID() != log.ID():
		return false
	case r == nil:
		return s.before.Size == log.Start && s.reading.Start == log.Start
	}
	return s.before == frontierOf(r).tree() && s.reading.Start == r.Start && !newer(r.Head, s.reading.Head)
}

// Entries yields the batch's precertificates in the log's order, holding one
// segment in memory at a time. After an error the batch's Reading must not be
// logged; Pending then gives a batch that ends before the fault.
func (b *Batch) Entries() iter.Seq2[Entry, error] {
	return func(yield func(Entry, error) bool) {
		for _, l := range b.links {
			if l.before == l.after {
				continue
			}
			seg, err := readSegment(l.path)
			if err == nil && (seg.before != l.before || frontierOf(seg.reading).tree() != l.after) {
				err = fmt.Errorf("%s changed while it was in use", l.path)
			}
			if err != nil {
				yield(Entry{}, err)
				return
			}
			if !seg.each(yield) {
				return
			}
		}
	}
}

// Prune deletes the segments that a logged Reading has passed.
func (s Spool) Prune(logged *formats.Reading) error {
	files, err := listSegments(s.folder(logged.ID()))
	for _, file := range files {
		if file.start < logged.End {
			err = errors.Join(err, removeFile(file.path))
		}
	}
	return err
}

func removeFile(path string) error {
	if err := os.Remove(path); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return nil
}

type segmentFile struct {
	path       string
	start, end uint64
}

// listSegments returns a folder's segments in order of start, the longest first.
func listSegments(dir string) ([]segmentFile, error) {
	names, err := os.ReadDir(dir)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	var files []segmentFile
	for _, name := range names {
		file := segmentFile{path: filepath.Join(dir, name.Name())}
		if _, err := fmt.Sscanf(name.Name(), segmentName, &file.start, &file.end); err == nil {
			files = append(files, file)
		}
	}
	slices.SortFunc(files, func(a, b segmentFile) int {
		return cmp.Or(cmp.Compare(a.start, b.start), cmp.Compare(b.end, a.end))
	})
	return files, nil
}
