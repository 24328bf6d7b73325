package auditor_test

import (
	"errors"
	"math/rand/v2"
	"os"
	"slices"
	"testing"

	"github.com/limelite-pki/limelite/auditor"
	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/demo/simpki"
	st "github.com/limelite-pki/limelite/internal/testing/stagetest"
)

// checkEvidence checks that a finding's file proves that very finding, and that
// it fails with any one part altered or taken out.
func checkEvidence(t *testing.T, policy *formats.Policy, f auditor.Finding) {
	t.Helper()
	data := st.Must(os.ReadFile(f.Evidence))(t)
	if f.Evidence = ""; st.Must(auditor.VerifyEvidence(t.Context(), policy, data))(t) != f {
		t.Errorf("the evidence of %v proves something else", f)
	}
	if f.Origin != st.Origin {
		t.Errorf("the evidence of %v is about the log %q", f, f.Origin)
	}
	fails := func(what string, data []byte) {
		t.Helper()
		if got, err := auditor.VerifyEvidence(t.Context(), policy, data); err == nil {
			t.Errorf("%s, the evidence of %v proves %v", what, f, got)
		}
	}
	random := rand.New(rand.NewPCG(1, uint64(len(data))))
	flip := func(b []byte, within int) []byte {
		b = slices.Clone(b)
		b[random.IntN(within)] ^= 1
		return b
	}
	fails("with a bit flipped", flip(data, len(data)))
	// The file's own checksum is no defence, since whoever alters it can mend that.
	alter := func(what string, change func(*formats.Evidence)) {
		t.Helper()
		e := st.Must(formats.ParseEvidence(data))(t)
		change(e)
		fails(what, e.Marshal())
	}
	whole := st.Must(formats.ParseEvidence(data))(t)
	for i, b := range whole.Blobs {
		alter("with a blob altered", func(e *formats.Evidence) { e.Blobs[i] = flip(b, len(b)) })
		alter("without a blob", func(e *formats.Evidence) { e.Blobs = slices.Delete(e.Blobs, i, i+1) })
	}
	for i, c := range whole.Checkpoints {
		alter("with a checkpoint altered", func(e *formats.Evidence) { e.Checkpoints[i] = flip(c, len(st.Origin)+40) })
	}
	for i, entry := range whole.Entries {
		alter("with an entry altered", func(e *formats.Evidence) { e.Entries[i].Data = flip(entry.Data, len(entry.Data)) })
		alter("with an entry moved", func(e *formats.Evidence) { e.Entries[i].Proof.N-- })
	}
	if whole.Claim.Part != "" {
		alter("with words of its author's", func(e *formats.Evidence) { e.Claim.Part = "words" })
	}
	alter("with a blob to spare", func(e *formats.Evidence) { e.Blobs = append(e.Blobs, []byte("spare")) })
	if _, err := auditor.VerifyEvidence(t.Context(), new(formats.Policy), data); err == nil {
		t.Errorf("the evidence of %v holds under a policy with no keys", f)
	}
}

func TestEvidenceOfALaterKindIsNoVerdict(t *testing.T) {
	t.Parallel()
	e := &formats.Evidence{Claim: formats.Claim{Code: "a-later-code"}}
	if _, err := auditor.VerifyEvidence(t.Context(), new(formats.Policy), e.Marshal()); !errors.Is(err, formats.ErrVersion) {
		t.Errorf("got %v, want an error that asks for an upgrade", err)
	}
}

func TestEvidenceLeavesOutTheUniverse(t *testing.T) {
	t.Parallel()
	w := st.New(t)
	other := simpki.NewCA("Other CA", nil, w.Now())
	other.Issue(w.Now(), week)
	crl, c := other.CRL(w.Now(), week), w.Issue(20, 0)[0]
	c.Revoke(w.Now(), simpki.KeyCompromise)
	w.Hide(w.CA.Issuer, c.Serial)
	w.Publish(append(w.Everything(), w.Files(simpki.PEM(other.Issued...), crl)...)...)
	policy := st.Must(formats.ParsePolicy(w.Policy()))(t)
	r := st.Must(auditor.Audit(t.Context(), auditor.Options{Policy: policy, Sources: []string{w.URL}, Now: w.Now, EvidenceDir: t.TempDir()}))(t)
	if len(r.Findings) == 0 {
		t.Fatal("no finding")
	}
	for _, f := range r.Findings {
		for _, blob := range st.Must(formats.ParseEvidence(st.Must(os.ReadFile(f.Evidence))(t)))(t).Blobs {
			if _, err := formats.ParseShard(blob); err == nil || slices.Equal(blob, crl) {
				t.Errorf("the evidence of %v has a shard, or another issuer's CRL", f)
			}
		}
	}
}
