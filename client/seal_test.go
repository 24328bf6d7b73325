package client_test

import (
	"crypto/rand"
	"testing"

	"github.com/cloudflare/circl/ecc/bls12381"

	"github.com/limelite-pki/limelite/client"
	"github.com/limelite-pki/limelite/cosign/bls"
	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/blob"
	"github.com/limelite-pki/limelite/internal/demo/stage"
	"github.com/limelite-pki/limelite/internal/testing/pace"
	st "github.com/limelite-pki/limelite/internal/testing/stagetest"
)

// TestFalseSeals has a publisher, which holds the log's key, log each false seal.
// The client must refuse it, and the auditor must report it.
func TestFalseSeals(t *testing.T) {
	pace.Long(t)
	t.Parallel()
	base := st.New(t)
	ca := base.OwnCA()
	base.Publish(base.Everything()...)
	policy := base.Policy()

	own := st.Must(bls.GenerateKey(rand.Reader))(t)
	stranger := formats.CosignerKey{Key: own.Public().Bytes(), Proof: own.Prove()}
	// Added to the CA's key, the rogue key gives one that the publisher holds.
	var sum, victim bls12381.G1
	st.Check(t, sum.SetBytes(stranger.Key[:]))
	st.Check(t, victim.SetBytes(ca.Key.Key[:]))
	victim.Neg()
	sum.Add(&sum, &victim)
	rogue := formats.CosignerKey{Key: formats.PublicKey(sum.BytesCompressed()), Proof: own.Prove()}
	identity := formats.CosignerKey{Key: formats.PublicKey{0xc0}, Proof: formats.Signature{0xc0}}

	byCA := func(r formats.Release) formats.Signature { return ca.Secret.BLS.Sign(r.Message()) }
	byPublisher := func(r formats.Release) formats.Signature { return own.Sign(r.Message()) }
	for _, c := range []struct {
		name     string
		second   formats.CosignerKey // in the roster, after the CA
		signers  formats.Bitmap
		sign     func(formats.Release) formats.Signature
		refusal  string
		findings string
	}{
		{"honest", stranger, formats.Bitmap{0b01}, byCA, "", ""},
		{"rogue key", rogue, formats.Bitmap{0b11}, byPublisher, "roster key 1", "bad-seal"},
		{"identity key", identity, formats.Bitmap{0b11}, byCA, "roster key 1", "bad-seal"},
		{"identity signature", stranger, formats.Bitmap{0b01}, func(formats.Release) formats.Signature { return identity.Proof }, "not that of the keys", "bad-seal"},
		{"a bit too many", stranger, formats.Bitmap{0b11}, byCA, "not that of the keys", "bad-seal"},
		{"another's bit", stranger, formats.Bitmap{0b01}, byPublisher, "not that of the keys", "bad-seal"},
		{"a bit past the roster", stranger, formats.Bitmap{0b101}, byCA, "the roster has 2 keys", "bad-seal"},
		{"another log", stranger, formats.Bitmap{0b01}, func(r formats.Release) formats.Signature {
			r.Origin = "other.example"
			return byCA(r)
		}, "not that of the keys", "bad-seal"},
		{"another release", stranger, formats.Bitmap{0b01}, func(formats.Release) formats.Signature {
			return byCA(*st.Must(base.Head(t.Context()))(t).Sealed)
		}, "not that of the keys", "bad-seal"},
		{"a key outside the policy", stranger, formats.Bitmap{0b10}, byPublisher, "needs 1 ca", ""},
		{"nobody", stranger, nil, byCA, "needs 1 ca", ""},
	} {
		w, ctx := base.Fork(), t.Context()
		st.Must(w.Forge(ctx, stage.Forgery{Release: func(r *formats.Release, blobs *blob.Staged) error {
			r.Roster = formats.Table{Full: blobs.Put(formats.Roster{ca.Key, c.second}.Marshal())}
			return nil
		}}))(t)
		r := st.Must(w.Head(ctx))(t).Last
		seal := formats.Seal{Number: r.Number, Release: r.Ref(), Signers: c.signers, Signature: c.sign(*r)}
		st.Check(t, w.Append(ctx, formats.KindSeal, seal.Marshal()))
		st.Must(w.Finish(ctx))(t)

		db, _, err := tapped(w, "none", client.Options{Policy: policy}, nil)
		if c.refusal != "" {
			st.WantError(t, err, c.refusal)
		} else if err != nil || db.Info().Release != 2 {
			t.Fatalf("%s: %v", c.name, err)
		}
		if got := st.Codes(st.Must(w.Audit(ctx, policy))(t).Findings); got != c.findings {
			t.Errorf("%s: the audit finds %q, want %q", c.name, got, c.findings)
		}
	}
}
