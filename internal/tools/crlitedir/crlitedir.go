// Package crlitedir reads the input of Mozilla's CRLite builder.
//
// The input is two folders, each with a text file for each issuer, named by the
// issuer in padded URL-safe base64:
//
//	known/ISSUER     a hex serial on each line, or "@" and 16 hex digits (ignored)
//	revoked/ISSUER   two hex digits of reason code, then a hex serial, on each line
//
// and optionally ct-logs.json, which says how much of each CT log was read.
//
// Lines may come in any order and repeat. Letter case, blank lines, space around
// a line, CRLF and a byte-order mark (UTF-8 or UTF-16) change nothing.
package crlitedir

import (
	"context"
	"encoding/base64"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"

	"golang.org/x/sync/errgroup"

	"github.com/limelite-pki/limelite/filter"
)

// Options are the optional inputs of Open.
type Options struct {
	// CTLogs is the path of ct-logs.json. Without it the universe has no logs.
	CTLogs string

	// Previous is the revoked folder of an earlier run. With it, each block's
	// Fresh holds the revocations that were not there.
	Previous string

	// Reasons selects the revocations that count, in both revoked folders.
	Reasons Reasons
}

// Open returns the universe of the known folder, with a block for each file.
// As in Mozilla's builder, a revoked serial that is not known is left out.
//
// Open reads every known file once, to find those serials and each block's
// Count, which is exact for small issuers and within a few percent for the
// rest. The parts read the files again, so the files must not change.
func Open(ctx context.Context, known, revoked string, opts Options) (*filter.Universe, error) {
	return open(ctx, known, revoked, opts, newReader(partSize))
}

func open(ctx context.Context, known, revoked string, opts Options, r *reader) (*filter.Universe, error) {
	knownFiles, err := list(known)
	if err != nil {
		return nil, err
	}
	revokedFiles, err := list(revoked)
	if err != nil {
		return nil, err
	}
	var previousFiles map[filter.Issuer]string
	if opts.Previous != "" {
		if previousFiles, err = list(opts.Previous); err != nil {
			return nil, err
		}
	}
	u := new(filter.Universe)
	if opts.CTLogs != "" {
		if u.Logs, err = readLogs(opts.CTLogs); err != nil {
			return nil, err
		}
	}
	for issuer := range knownFiles {
		u.Blocks = append(u.Blocks, filter.Block{Issuer: issuer})
	}
	slices.SortFunc(u.Blocks, func(a, b filter.Block) int { return a.Issuer.Compare(b.Issuer) })

	// One goroutine reads the revoked files, a little ahead of the workers.
	g, ctx := errgroup.WithContext(ctx)
	g.SetLimit(1 + runtime.GOMAXPROCS(0))
	g.Go(func() error {
		for i := range u.Blocks {
			b := &u.Blocks[i]
			var err error
			if b.Parts, err = r.parts(knownFiles[b.Issuer]); err != nil {
				return err
			}
			listed, err := r.listed(ctx, revokedFiles[b.Issuer], opts.Reasons)
			if err != nil {
				return err
			}
			s := newSurvey(b, listed, opts.Previous != "")
			if err := r.revocations(ctx, previousFiles[b.Issuer], opts.Reasons, s.addPrevious); err != nil {
				return err
			}
			s.start(ctx, g)
		}
		return nil
	})
	if err := g.Wait(); err != nil {
		return nil, err
	}
	return u, nil
}

// list returns the path of each issuer's file in dir. It passes over hidden
// files, and refuses other strays: a misnamed file would lose its revocations.
func list(dir string) (map[filter.Issuer]string, error) {
	entries, err := os.ReadDir(dir)
	if err != nil {
		return nil, err
	}
	files := make(map[filter.Issuer]string, len(entries))
	for _, e := range entries {
		if strings.HasPrefix(e.Name(), ".") {
			continue
		}
		path := filepath.Join(dir, e.Name())
		issuer, err := base64.URLEncoding.DecodeString(e.Name())
		if err != nil || len(issuer) != len(filter.Issuer{}) || FileName(filter.Issuer(issuer)) != e.Name() {
			return nil, fmt.Errorf("%q is not named after an issuer (44 characters of URL-safe base64)", path)
		}
		files[filter.Issuer(issuer)] = path
	}
	return files, nil
}

// FileName returns the name of an issuer's file in either folder.
func FileName(issuer filter.Issuer) string { return base64.URLEncoding.EncodeToString(issuer[:]) }
