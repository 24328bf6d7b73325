package stage

import (
	"context"
	"net/http"
	"path/filepath"
	"sync/atomic"

	"github.com/limelite-pki/limelite/cosign"
	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/keys"
	"github.com/limelite-pki/limelite/internal/publish/datadir"
	"github.com/limelite-pki/limelite/internal/publish/policyfile"
	"github.com/limelite-pki/limelite/witness"
)

// A Cosigner is a witness or a CA.
type Cosigner struct {
	keys.Card
	Secret keys.Key
	Down   atomic.Bool // it neither answers nor signs
	Poll   func(context.Context) error
}

func (s *Stage) newCosigner(name string, role formats.Role) (c *Cosigner, dir string, err error) {
	c, dir = new(Cosigner), filepath.Join(s.Dir, "cosigners", name)
	if c.Card, err = keys.Keygen(filepath.Join(dir, "key"), name, role, s.protect); err != nil {
		return nil, "", err
	}
	c.Secret, err = keys.Read(filepath.Join(dir, "key"), s.protect)
	return c, dir, err
}

// AddWitness starts a witness and enrols it. quorum is as for policyfile.Enrol.
func (s *Stage) AddWitness(ctx context.Context, name string, quorum int) (*Cosigner, error) {
	c, dir, err := s.newCosigner(name, formats.RoleWitness)
	if err != nil {
		return nil, err
	}
	policy, _, err := datadir.ReadPolicy(s.Data.PolicyPath())
	if err != nil {
		return nil, err
	}
	signer, err := c.Secret.NoteSigner()
	if err != nil {
		return nil, err
	}
	w, err := witness.Open(witness.Config{
		Policy: policy, Sources: map[string]string{s.Signer.Name(): s.URL}, Signer: signer, ReleaseSigner: c.Secret.BLS, StateDir: dir, Now: s.Now,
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
		cosigner, err := cosign.New(cosign.Config{Policy: policy, Signer: c.Secret.BLS, Check: ca.Check, StateDir: dir, Source: s.URL, Now: s.Now})
		if err == nil {
			_, err = cosigner.Poll(ctx)
		}
		return err
	}
	return c, s.enrol(ctx, c, quorum)
}

func (s *Stage) enrol(ctx context.Context, c *Cosigner, quorum int) error {
	s.Cosigners = append(s.Cosigners, c)
	_, err := policyfile.Enrol(ctx, s.Data, c.Card, quorum)
	return err
}
