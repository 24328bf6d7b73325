package auditor_test

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"slices"
	"testing"
	"time"

	"golang.org/x/mod/sumdb/tlog"

	"github.com/limelite-pki/limelite/auditor"
	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/blob"
	"github.com/limelite-pki/limelite/internal/demo/simpki"
	"github.com/limelite-pki/limelite/internal/logread/public"
	"github.com/limelite-pki/limelite/internal/logread/verify"
	"github.com/limelite-pki/limelite/internal/rules/derive"
	"github.com/limelite-pki/limelite/internal/testing/pace"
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

// TestNoClaimHoldsAgainstAnHonestLog makes every claim that can be put together
// from an honest log's entries, blobs and checkpoints.
func TestNoClaimHoldsAgainstAnHonestLog(t *testing.T) {
	pace.Long(t)
	t.Parallel()
	for _, rules := range bothRules {
		t.Run(fmt.Sprint("rules ", rules), func(t *testing.T) {
			t.Parallel()
			makeEveryClaim(t, newSceneUnder(t, rules))
		})
	}
}

func makeEveryClaim(t *testing.T, s *scene) {
	ctx := t.Context()
	source, policy := public.Folder(s.Data.Public()), st.Must(formats.ParsePolicy(s.policy))(t)
	checkpoint := func() *verify.Checkpoint {
		return st.Must(verify.OpenCheckpoint(policy, st.Must(source.File(ctx, public.CheckpointPath, public.MaxStatement))(t)))(t)
	}
	early, held, brief := checkpoint(), s.CA.Issued[5], s.CA.Issue(s.Now(), 2*time.Hour)
	held.Revoke(s.Now(), simpki.Hold)
	brief.Revoke(s.Now(), simpki.KeyCompromise)
	s.good.Revoke(s.Now(), simpki.Superseded) // which the priority channel lacks
	s.Publish(s.Everything()...)
	s.silently(func() {
		s.forge(func(in *derive.Inputs, blobs *blob.Staged) { s.withCRLs(s.CA.CRL(s.Now(), week))(in, blobs) }, nil)
	})
	s.Advance(3 * time.Hour)
	held.Restore()
	s.Publish(s.Everything()...)
	s.ExpectClean()

	c := checkpoint()
	tree, blobs := source.Tree(ctx, c.Tree), new(blob.Staged)
	var statements []formats.ProvenEntry
	named := map[formats.Kind][]formats.Ref{}
	for e, err := range tree.Entries(0) {
		st.Check(t, err)
		leaf := st.Must(formats.ParseLeaf(e.Data))(t)
		named[leaf.Kind] = append(named[leaf.Kind], blobs.Put(st.Must(source.Blob(ctx, leaf.Ref, nil))(t)))
		if leaf.Kind == formats.KindRelease || leaf.Kind == formats.KindSeal {
			proof := formats.Proof{N: e.Index, Hashes: st.Must(tlog.ProveRecord(c.N, e.Index, tree))(t)}
			statements = append(statements, formats.ProvenEntry{Data: e.Data, Proof: proof})
		}
	}
	untrue := map[string]bool{}
	try := func(e formats.Evidence) {
		f, err := auditor.Prove(ctx, policy, &e, blobs)
		if err == nil {
			t.Fatalf("the claim %+v proves %v", e.Claim, f)
		}
		untrue[e.Claim.Code] = untrue[e.Claim.Code] || err.Error() == "the evidence shows no misbehaviour"
	}
	about := func(claim formats.Claim, entries ...formats.ProvenEntry) {
		try(formats.Evidence{Claim: claim, Checkpoints: [][]byte{c.Data}, Entries: entries})
	}
	for _, a := range statements {
		for _, code := range []string{"repeated-number", "broken-chain", "bad-seal", "malformed", "false-table", "dropped-issuer"} {
			about(formats.Claim{Code: code}, a)
			about(formats.Claim{Code: code, Issuer: s.CA.Issuer}, a)
			for _, b := range statements {
				about(formats.Claim{Code: code}, a, b)
			}
		}
		for _, ref := range slices.Concat(named[formats.KindCRL], named[formats.KindTable], named[formats.KindShard]) {
			for _, code := range []string{"dropped-crl", "bad-delta", "malformed"} {
				about(formats.Claim{Code: code, Issuer: s.CA.Issuer, Blobs: []formats.Ref{ref}}, a)
			}
		}
		if st.Must(formats.ParseLeaf(a.Data))(t).Kind == formats.KindSeal {
			continue
		}
		for _, serial := range []formats.Serial{s.old.Serial, s.good.Serial, held.Serial, brief.Serial, s.CA.Issued[9].Serial, "\x01\x02"} {
			for _, shard := range named[formats.KindShard] {
				claim := formats.Claim{Issuer: s.CA.Issuer, Serial: serial, Blobs: []formats.Ref{shard}}
				for _, claim.Code = range []string{"dropped-revocation", "dropped-certificate"} {
					about(claim, a)
				}
				for i := range 3 * 2 * 2 * 3 {
					claim.Code, claim.Channel = []string{"omitted-revocation", "false-revocation", "bad-delta"}[i%3], []string{"all", "priority"}[i/3%2]
					claim.Format, claim.Part = []string{"clubcard", "cascade"}[i/6%2], []string{"filter", "delta", "lifted"}[i/12]
					about(claim, a)
				}
			}
		}
	}
	for _, a := range named[formats.KindSeal] {
		for _, b := range named[formats.KindSeal] {
			try(formats.Evidence{Claim: formats.Claim{Code: "double-signed", Blobs: []formats.Ref{a, b}}})
		}
	}
	hashes := st.Must(tree.Consistency(early.N))(t)
	for _, root := range []tlog.Hash{early.Hash, c.Hash} {
		for _, pair := range [][][]byte{{c.Data, early.Data}, {early.Data, c.Data}, {c.Data, c.Data}} {
			try(formats.Evidence{Claim: formats.Claim{Code: "split-view"}, Checkpoints: pair, Consistency: formats.Proof{N: early.N, Hashes: append([]tlog.Hash{root}, hashes...)}})
		}
	}
	for code, weighed := range untrue {
		if !weighed {
			t.Errorf("every claim of %s failed before it was weighed", code)
		}
	}
}
