// Package stage runs a publisher, its server, witnesses and CAs in one process,
// talking HTTP on loopback under a simulated clock. The demo plays on it, and so
// do the tests. Every part is the real one.
package stage

import (
	"context"
	"errors"
	"log/slog"
	"net/http"
	"os"
	"path/filepath"
	"sync/atomic"
	"time"

	"golang.org/x/mod/sumdb/note"

	"github.com/limelite-pki/limelite/auditor"
	"github.com/limelite-pki/limelite/client"
	"github.com/limelite-pki/limelite/filter"
	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/base/httpd"
	"github.com/limelite-pki/limelite/internal/keys"
	"github.com/limelite-pki/limelite/internal/publish/datadir"
	"github.com/limelite-pki/limelite/internal/publish/ownlog"
	"github.com/limelite-pki/limelite/internal/server/web"
	"github.com/limelite-pki/limelite/keyfile"
	"github.com/limelite-pki/limelite/publisher"
)

// A Stage is a folder with a publisher, and a folder for each cosigner.
type Stage struct {
	Dir    string
	Data   datadir.Dir // the publisher's
	URL    string      // of its server
	Signer note.Signer

	// Formats, if set, build the filters of Release and Forge. They are in order of name.
	Formats []filter.Format

	NoteDir string // the publisher's; none by default

	Cosigners []*Cosigner

	clock   atomic.Int64
	protect keys.Options
	closers []func()
}

// New sets up a publisher in dir and starts its server.
func New(ctx context.Context, dir, origin string, now time.Time) (_ *Stage, err error) {
	s := &Stage{Dir: dir, Data: datadir.Dir(filepath.Join(dir, "publisher")), protect: keys.Options{ConfigDir: filepath.Join(dir, "age")}}
	s.SetTime(now)
	if err := publisher.Init(ctx, string(s.Data), publisher.InitOptions{Origin: origin, Protect: keyfile.Options(s.protect)}); err != nil {
		return nil, err
	}
	if s.Signer, err = ownlog.Signer(s.Data, s.protect); err != nil {
		return nil, err
	}
	return s, s.start(ctx)
}

func (s *Stage) start(ctx context.Context) (err error) {
	s.URL, err = s.serve(ctx, web.NewHandler(s.Data, s.Now, slog.New(slog.DiscardHandler)))
	return err
}

func (s *Stage) serve(ctx context.Context, handler http.Handler) (string, error) {
	server, err := httpd.Start(ctx, "127.0.0.1:0", handler)
	if err != nil {
		return "", err
	}
	s.closers = append(s.closers, func() { _ = server.Close() })
	return server.URL, nil
}

// Close stops every server.
func (s *Stage) Close() {
	for _, c := range s.closers {
		c()
	}
}

// Now returns the simulated time.
func (s *Stage) Now() time.Time { return time.Unix(s.clock.Load(), 0).UTC() }

// SetTime sets the simulated time.
func (s *Stage) SetTime(t time.Time) { s.clock.Store(t.Unix()) }

// Write writes a file in the stage's folder, and returns its path.
func (s *Stage) Write(name string, data []byte) (string, error) {
	path := filepath.Join(s.Dir, filepath.FromSlash(name))
	if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil {
		return "", err
	}
	return path, os.WriteFile(path, data, 0o644)
}

// Publisher opens the publisher. The caller closes it.
func (s *Stage) Publisher(ctx context.Context) (*publisher.Publisher, error) {
	return publisher.Open(ctx, string(s.Data), publisher.Options{Signer: s.Signer, NoteDir: s.NoteDir, Now: s.Now})
}

// A Round is the course of one release.
type Round struct {
	*publisher.Report
	Refusals map[string]error  // of the cosigners that were up and did not sign
	Sealed   *publisher.Sealed // nil if the quorum was not met
}

// Release proposes a release, lets each cosigner look once, and seals it.
func (s *Stage) Release(ctx context.Context, req publisher.Request) (*Round, error) {
	propose := s.propose
	if s.Formats != nil {
		propose = s.proposeForged
	}
	report, err := propose(ctx, req)
	if err != nil {
		return nil, err
	}
	r, err := s.Finish(ctx)
	if err == nil {
		r.Report = report
	}
	return r, err
}

func (s *Stage) propose(ctx context.Context, req publisher.Request) (*publisher.Report, error) {
	p, err := s.Publisher(ctx)
	if err != nil {
		return nil, err
	}
	report, err := p.Propose(ctx, req)
	return report, errors.Join(err, p.Close())
}

// Finish lets each cosigner look once at the last release, and seals it.
func (s *Stage) Finish(ctx context.Context) (_ *Round, err error) {
	p, err := s.Publisher(ctx)
	if err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, p.Close()) }()
	if err := p.Witness(ctx); err != nil {
		return nil, err
	}
	r := &Round{Refusals: map[string]error{}}
	for _, c := range s.Cosigners {
		if !c.Down.Load() {
			if err := c.Poll(ctx); err != nil {
				r.Refusals[c.Name] = err
			}
		}
	}
	if r.Sealed, err = p.Seal(ctx, 0); errors.Is(err, publisher.ErrQuorum) {
		return r, nil
	}
	return r, err
}

// Update updates the database in the folder db from the server. A nil policy
// is the one that the database has.
func (s *Stage) Update(ctx context.Context, db string, policy []byte) (*client.DB, error) {
	return client.Update(ctx, filepath.Join(s.Dir, db), client.Options{Policy: policy, Source: s.URL, Now: s.Now})
}

// Audit audits the sources, or else the server.
func (s *Stage) Audit(ctx context.Context, policy []byte, sources ...string) (*auditor.Report, error) {
	p, err := formats.ParsePolicy(policy)
	if err != nil {
		return nil, err
	}
	if sources == nil {
		sources = []string{s.URL}
	}
	return auditor.Audit(ctx, auditor.Options{Policy: p, Sources: sources, Now: s.Now})
}
