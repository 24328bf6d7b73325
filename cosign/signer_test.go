package cosign_test

import (
	"context"
	"errors"
	"testing"
	"time"

	"github.com/limelite-pki/limelite/cosign"
	"github.com/limelite-pki/limelite/cosign/bls"
	"github.com/limelite-pki/limelite/formats"
	st "github.com/limelite-pki/limelite/internal/testing/stagetest"
	"github.com/limelite-pki/limelite/publisher"
)

// A remoteKey is a key that is held elsewhere, and may be out of reach.
type remoteKey struct {
	bls.Signer
	err error
}

func (k *remoteKey) SignContext(ctx context.Context, msg []byte) (bls.Signature, error) {
	if k.err != nil {
		return bls.Signature{}, k.err
	}
	return k.Signer.SignContext(ctx, msg)
}

func TestASignerThatFailsIsAskedAgain(t *testing.T) {
	t.Parallel()
	w, ctx := st.New(t), t.Context()
	w.Issue(1, time.Hour)
	ca := w.OwnCA()
	ca.Down.Store(true)
	if r := st.Must(w.Release(ctx, publisher.Request{Paths: w.Everything()}))(t); r.Sealed != nil {
		t.Fatal("the release was sealed without the CA")
	}
	key := &remoteKey{ca.Secret.BLS, errors.New("the HSM is locked")}
	config := cosign.Config{
		Policy: st.Must(formats.ParsePolicy(w.Policy()))(t), Signer: key, StateDir: t.TempDir(), Source: w.URL, Now: w.Now,
		Check: cosign.CA{Issuers: ca.Issuers, Paths: []string{w.Record()}}.Check,
	}
	c := st.Must(cosign.New(config))(t)
	_, err := c.Poll(ctx)
	st.WantError(t, err, "signing release 1: the HSM is locked")

	key.err = nil
	if result := st.Must(c.Poll(ctx))(t); result.Outcome != cosign.Signed {
		t.Fatalf("the second poll gave %+v", result)
	}
	if st.Must(w.Finish(ctx))(t).Sealed == nil {
		t.Error("the signature did not seal the release")
	}

	config.Key = ca.Secret.BLS
	_, err = cosign.New(config)
	st.WantError(t, err, "each key once")
}
