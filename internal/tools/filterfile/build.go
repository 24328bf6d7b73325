package filterfile

import (
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"github.com/limelite-pki/limelite/filter"
	"github.com/limelite-pki/limelite/internal/base/durable"
	"github.com/limelite-pki/limelite/internal/filterkit/params"
)

// An Output says what Build writes.
type Output struct {
	Format string // "clubcard", "cascade" or "vacuum"
	V3     bool   // a clubcard of version 3 rather than 4
	Path   string

	Parameters string // of a cascade: a path or a preset

	// DeltaPath is where the delta goes, if the input has Previous. By default
	// it is Path with ".delta" added, or ".stash" for either cascade.
	DeltaPath string
}

// Built is what Build wrote.
type Built struct {
	Format   string   `json:"format"`
	Issuers  int      `json:"issuers"`
	Full     Written  `json:"full"`
	Delta    *Written `json:"delta,omitempty"`
	Warnings []string `json:"warnings,omitempty"`
}

// Written describes one new file.
type Written struct {
	Path    string `json:"path"`
	Bytes   int    `json:"bytes"`
	SHA256  string `json:"sha256"`
	Revoked uint64 `json:"revoked"`
}

// Build writes the filter of in and, if in has Previous, its delta. Each file
// appears whole or not at all, and a failed build leaves no new file.
func Build(ctx context.Context, in Input, out Output) (Built, error) {
	p, err := params.Load(out.Parameters)
	if err != nil {
		return Built{}, err
	}
	encode, suffix, err := out.encoder(p)
	if err != nil {
		return Built{}, err
	}
	withDelta := in.Previous != ""
	if withDelta {
		out.DeltaPath = cmp.Or(out.DeltaPath, out.Path+suffix)
	} else if out.DeltaPath != "" {
		return Built{}, errors.New("--delta-out needs --previous")
	}
	if err := out.checkPaths(); err != nil {
		return Built{}, err
	}
	u, err := in.Universe(ctx)
	if err != nil {
		return Built{}, err
	}
	full, delta, err := encode(ctx, u, withDelta)
	if err != nil {
		return Built{}, err
	}

	var revoked, fresh uint64
	for _, b := range u.Blocks {
		revoked, fresh = revoked+uint64(b.Revoked.Count()), fresh+uint64(b.Fresh.Count())
	}
	built := Built{Format: out.Format, Issuers: len(u.Blocks), Warnings: append(warnings(in, out, u), p.Hash.Warnings()...)}
	if withDelta {
		written, err := write(out.DeltaPath, delta, fresh)
		if err != nil {
			return Built{}, err
		}
		built.Delta = &written
	}
	if built.Full, err = write(out.Path, full, revoked); err != nil {
		if withDelta {
			err = errors.Join(err, os.Remove(out.DeltaPath))
		}
		return Built{}, err
	}
	return built, nil
}

// checkPaths refuses, before the work is done, what a write would fail on or
// should not replace: a folder, a device, or the other output.
func (out Output) checkPaths() error {
	if out.Path == "" {
		return errors.New("--out is empty")
	}
	var absolute []string
	for _, path := range []string{out.Path, out.DeltaPath} {
		if path == "" {
			continue
		}
		if err := CheckOutput(path); err != nil {
			return err
		}
		abs, err := filepath.Abs(path)
		if err != nil {
			return err
		}
		absolute = append(absolute, abs)
	}
	if len(absolute) == 2 && absolute[0] == absolute[1] {
		return fmt.Errorf("%s cannot hold both the filter and its delta", out.Path)
	}
	return nil
}

// CheckOutput refuses a path that holds something other than a regular file.
func CheckOutput(path string) error {
	if info, err := os.Lstat(path); err == nil && !info.Mode().IsRegular() {
		return fmt.Errorf("%s exists and is not a regular file", path)
	}
	return nil
}

func write(path string, data []byte, revoked uint64) (Written, error) {
	digest := sha256.Sum256(data)
	return Written{path, len(data), hex.EncodeToString(digest[:]), revoked}, durable.Write(path, data, 0o644)
}

func warnings(in Input, out Output, u *filter.Universe) (list []string) {
	if len(u.Blocks) == 0 {
		list = append(list, in.Known+" has no issuers")
	}
	if out.Format == "clubcard" && len(u.Logs) == 0 {
		list = append(list, "the filter covers no CT log, so Firefox and upki will not use it: see --ct-logs")
	}
	if in.Previous != "" && in.PreviousKnown == "" {
		list = append(list, "the delta lacks any serial that was revoked in "+in.Previous+" but not yet known: see --previous-known")
	}
	return list
}
