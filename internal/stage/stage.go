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

	fnote "github.com/transparency-dev/formats/note"
	"golang.org/x/mod/sumdb/note"

	"github.com/limelite-pki/limelite/auditor"
	"github.com/limelite-pki/limelite/client"
	"github.com/limelite-pki/limelite/cosign"
	"github.com/limelite-pki/limelite/filter"
	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/datadir"
	"github.com/limelite-pki/limelite/internal/httpd"
	"github.com/limelite-pki/limelite/internal/keys"
	"github.com/limelite-pki/limelite/internal/web"
	"github.com/limelite-pki/limelite/publisher"
	"github.com/limelite-pki/limelite/witness"
)

// A Stage is a folder with a publisher, and a folder for each cosigner.
type Stage struct {
	Dir    string
	Data   datadir.Dir // the publisher's
	URL    string      // of its server
	Signer note.Signer

	// Formats, if set, take the place of the publisher's own.
	Formats []filter.Format

	NoteDir string // the publisher's; none by default

	Cosigners []*Cosigner

	clock   atomic.Int64
	protect keys.Options
	closers []func()
}

// A Cosigner is a witness or a CA.
type Cosigner struct {
	datadir.Card
	Secret keys.Key
	Down   atomic.Bool // it neither answers nor signs
	Poll   func(context.Context) error
}

// New sets up a publisher in dir and starts its server.
func New(ctx context.Context, dir, origin string, now time.Time) (_ *Stage, err error) {
	s := &Stage{Dir: dir, Data: datadir.Dir(filepath.Join(dir, "publisher")), protect: keys.Options{ConfigDir: filepath.Join(dir, "age")}}
	s.SetTime(now)
	if err := s.Data.Init(ctx, origin, datadir.PrivatePKI, s.protect); err != nil {
		return nil, err
	}
	if s.Signer, err = s.Data.Signer(s.protect); err != nil {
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

func (s *Stage) newCosigner(name string, role formats.Role) (c *Cosigner, dir string, err error) {
	c, dir = new(Cosigner), filepath.Join(s.Dir, "cosigners", name)
	if c.Card, err = datadir.Keygen(filepath.Join(dir, "key"), name, role, s.protect); err != nil {
		return nil, "", err
	}
	c.Secret, err = keys.Read(filepath.Join(dir, "key"), s.protect)
	return c, dir, err
}

// AddWitness starts a witness and enrols it. quorum is as for datadir.Dir.Enrol.
func (s *Stage) AddWitness(ctx context.Context, name string, quorum int) (*Cosigner, error) {
	c, dir, err := s.newCosigner(name, formats.RoleWitness)
	if err != nil {
		return nil, err
	}
	policy, _, err := datadir.ReadPolicy(s.Data.PolicyPath())
	if err != nil {
		return nil, err
	}
	signer, err := fnote.NewSignerForCosignatureV1(c.Secret.Note)
	if err != nil {
		return nil, err
	}
	w, err := witness.Open(witness.Config{
		Policy: policy, Sources: map[string]string{s.Signer.Name(): s.URL}, Signer: signer, Key: c.Secret.BLS, StateDir: dir, Now: s.Now,
	})
	if err != nil {
		return nil, err
	}
	s.closers, c.Poll = append(s.closers, w.Close), w.Poll
	c.URL, err = s.serve(ctx, http.HandlerFunc(func(rw http.ResponseWriter, r *http.Request) {
		if c.Down.Load() {
			http.Error(rw, "down", http.StatusServiceUnavailable)
		} else {
			w.ServeHTTP(rw, r)
		}
	}))
	if err != nil {
		return nil, err
	}
	return c, s.enrol(ctx, c, quorum)
}

// AddCA enrols a CA, which checks releases as ca says.
func (s *Stage) AddCA(ctx context.Context, name string, ca cosign.CA, quorum int) (*Cosigner, error) {
	c, dir, err := s.newCosigner(name, formats.RoleCA)
	if err != nil {
		return nil, err
	}
	c.Issuers = ca.Issuers
	c.Poll = func(ctx context.Context) error {
		policy, _, err := datadir.ReadPolicy(s.Data.PolicyPath())
		if err != nil {
			return err
		}
		cosigner, err := cosign.New(cosign.Config{Policy: policy, Key: c.Secret.BLS, Check: ca.Check, StateDir: dir, Source: s.URL, Now: s.Now})
		if err == nil {
			_, err = cosigner.Poll(ctx)
		}
		return err
	}
	return c, s.enrol(ctx, c, quorum)
}

func (s *Stage) enrol(ctx context.Context, c *Cosigner, quorum int) error {
	s.Cosigners = append(s.Cosigners, c)
	_, err := s.Data.Enrol(ctx, c.Card, quorum)
	return err
}

// Publisher opens the publisher. The caller closes it.
func (s *Stage) Publisher(ctx context.Context) (*publisher.Publisher, error) {
	return publisher.Open(ctx, string(s.Data), publisher.Options{Signer: s.Signer, Formats: s.Formats, NoteDir: s.NoteDir, Now: s.Now})
}

// A Round is the course of one release.
type Round struct {
	*publisher.Report
	Refusals map[string]error  // of the cosigners that were up and did not sign
	Sealed   *publisher.Sealed // nil if the quorum was not met
}

// Release proposes a release, lets each cosigner look once, and seals it.
func (s *Stage) Release(ctx context.Context, req publisher.Request) (*Round, error) {
	p, err := s.Publisher(ctx)
	if err != nil {
		return nil, err
	}
	report, err := p.Propose(ctx, req)
	if err := errors.Join(err, p.Close()); err != nil {
		return nil, err
	}
	r, err := s.Finish(ctx)
	if err == nil {
		r.Report = report
	}
	return r, err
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
