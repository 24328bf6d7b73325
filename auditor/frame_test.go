package auditor_test

import (
	"fmt"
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
	"github.com/limelite-pki/limelite/publisher"
)

// A framer has all of an honest log, and makes claims against it.
type framer struct {
	t          testing.TB
	policy     *formats.Policy
	checkpoint *verify.Checkpoint
	tree       *public.Tree
	blobs      blob.Staged

	named                map[formats.Kind][]formats.Ref
	entries              []formats.ProvenEntry
	statements, releases []formats.ProvenEntry // the statements are releases and seals
	weighed              map[string]bool       // by code and part
}

func newFramer(w *st.World) *framer {
	t, ctx, source := w.T, w.T.Context(), public.Folder(w.Data.Public())
	f := &framer{t: t, policy: st.Must(formats.ParsePolicy(w.Policy()))(t), named: map[formats.Kind][]formats.Ref{}, weighed: map[string]bool{}}
	f.checkpoint = st.Must(verify.OpenCheckpoint(f.policy, st.Must(source.File(ctx, public.CheckpointPath, public.MaxStatement))(t)))(t)
	f.tree = source.Tree(ctx, f.checkpoint.Tree)
	for e, err := range f.tree.Entries(0) {
		st.Check(t, err)
		leaf := st.Must(formats.ParseLeaf(e.Data))(t)
		f.named[leaf.Kind] = append(f.named[leaf.Kind], f.blobs.Put(st.Must(source.Blob(ctx, leaf.Ref, nil))(t)))
		proof := formats.Proof{N: e.Index, Hashes: st.Must(tlog.ProveRecord(f.checkpoint.N, e.Index, f.tree))(t)}
		entry := formats.ProvenEntry{Data: e.Data, Proof: proof}
		f.entries = append(f.entries, entry)
		if leaf.Kind != formats.KindRelease && leaf.Kind != formats.KindSeal {
			continue
		}
		f.statements = append(f.statements, entry)
		if leaf.Kind == formats.KindRelease {
			f.releases = append(f.releases, entry)
		}
	}
	return f
}

// try fails the test if e proves anything.
func (f *framer) try(e formats.Evidence) {
	finding, err := auditor.Prove(f.t.Context(), f.policy, &e, &f.blobs)
	if err == nil {
		f.t.Fatalf("the claim %+v proves %v", e.Claim, finding)
	}
	kind := e.Claim.Code
	if e.Claim.Part == "sets" {
		kind += " in the sets"
	}
	f.weighed[kind] = f.weighed[kind] || err.Error() == "the evidence shows no misbehaviour"
}

func (f *framer) about(claim formats.Claim, entries ...formats.ProvenEntry) {
	f.try(formats.Evidence{Claim: claim, Checkpoints: [][]byte{f.checkpoint.Data}, Entries: entries})
}

// claimAbsences makes each claim that rests on a run of entries, back to any
// release or seal, or to the start or just short of it.
func (f *framer) claimAbsences() {
	for _, first := range f.statements {
		run := slices.Clone(f.entries[:first.Proof.N+1])
		slices.Reverse(run)
		for n, last := range run {
			if last.Proof.N > 1 && !slices.ContainsFunc(f.statements, func(e formats.ProvenEntry) bool { return e.Proof.N == last.Proof.N }) {
				continue
			}
			f.about(formats.Claim{Code: "bad-seal"}, run[:n+1]...)
			for _, ref := range f.named[formats.KindCRL] {
				f.about(formats.Claim{Code: "not-logged", Blobs: []formats.Ref{ref}}, run[:n+1]...)
			}
		}
	}
}

// expectWeighed fails the test if the claims of some kind were all ill formed.
func (f *framer) expectWeighed() {
	for kind, weighed := range f.weighed {
		if !weighed {
			f.t.Errorf("every claim of %s failed before it was weighed", kind)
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
	early := newFramer(s.World).checkpoint
	held, brief := s.CA.Issued[5], s.CA.Issue(s.Now(), 2*time.Hour)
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

	f := newFramer(s.World)
	c, named, statements, try, about := f.checkpoint, f.named, f.statements, f.try, f.about
	for _, a := range statements {
		for _, code := range []string{"repeated-number", "broken-chain", "bad-seal", "malformed", "false-table", "dropped-issuer"} {
			about(formats.Claim{Code: code}, a)
			about(formats.Claim{Code: code, Issuer: s.CA.Issuer}, a)
			for _, b := range statements {
				about(formats.Claim{Code: code}, a, b)
			}
		}
		for _, ref := range slices.Concat(named[formats.KindCRL], named[formats.KindTable], named[formats.KindShard]) {
			for _, code := range []string{"dropped-crl", "bad-delta", "malformed", "false-label"} {
				about(formats.Claim{Code: code, Issuer: s.CA.Issuer, Blobs: []formats.Ref{ref}}, a)
			}
		}
		if st.Must(formats.ParseLeaf(a.Data))(t).Kind == formats.KindSeal {
			continue
		}
		for _, serial := range []formats.Serial{s.old.Serial, s.good.Serial, held.Serial, brief.Serial, s.CA.Issued[9].Serial, "\x01\x02"} {
			for _, shard := range named[formats.KindShard] {
				claim := formats.Claim{Issuer: s.CA.Issuer, Serial: serial, Blobs: []formats.Ref{shard}}
				for _, claim.Code = range []string{"dropped-revocation", "dropped-certificate", "wrong-answer"} {
					about(claim, a)
				}
				for i := range 2 * 2 * 2 {
					claim.Channel, claim.Format, claim.Part = []string{"all", "priority"}[i%2], []string{"clubcard", "cascade"}[i/2%2], []string{"filter", "delta"}[i/4]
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
	f.claimAbsences()
	hashes := st.Must(f.tree.Consistency(early.N))(t)
	for _, root := range []tlog.Hash{early.Hash, c.Hash} {
		for _, pair := range [][][]byte{{c.Data, early.Data}, {early.Data, c.Data}, {c.Data, c.Data}} {
			try(formats.Evidence{Claim: formats.Claim{Code: "split-view"}, Checkpoints: pair, Consistency: formats.Proof{N: early.N, Hashes: append([]tlog.Hash{root}, hashes...)}})
		}
	}
	f.expectWeighed()
}

// TestNoClaimHoldsAgainstHonestChanges takes a log through each change by which
// rules 2 let a revocation leave a filter, a certificate leave the universe, or a
// revocation go altogether.
func TestNoClaimHoldsAgainstHonestChanges(t *testing.T) {
	pace.Long(t)
	t.Parallel()
	w := st.NewUnder(t, 1)
	root := w.CA
	w.CA = simpki.NewCA("Subordinate", root, w.Now())
	c := w.Issue(3, 0)
	listed, gone, good := c[0], c[1], c[2]
	unseen := &simpki.Certificate{Serial: "\x01\x02", NotAfter: good.NotAfter}
	step := func(after time.Duration, files ...[]byte) {
		w.Advance(after)
		w.Publish(w.Files(files...)...)
	}
	crl := func(c ...*simpki.Certificate) []byte { return w.CA.Shard("", c, w.Now(), 30*simpki.Day) }
	for _, c := range []*simpki.Certificate{listed, gone, unseen} {
		c.Revoke(w.Now(), simpki.KeyCompromise)
	}
	step(0, simpki.PEM(root.Issued...), simpki.PEM(c...), root.CRL(w.Now(), 30*simpki.Day), crl(listed, gone, unseen))
	w.Advance(time.Hour)
	step(0, crl(listed, gone))
	w.Upgrade()
	step(8 * simpki.Day) // when rules 1 would let unseen go
	w.Configure(`coverage = "crl"`)
	w.Advance(time.Hour)
	w.CA.Self.Revoke(w.Now(), simpki.Superseded)
	step(0, crl(listed), root.CRL(w.Now(), 30*simpki.Day))
	w.Request(publisher.Request{Remove: []formats.Issuer{w.CA.Issuer}})
	w.Configure("[[issuer]]", fmt.Sprintf("certificate = %q", w.Files(w.CA.Self.DER)[0]), `lifetime = "168h"`)
	step(time.Hour, crl(listed))
	step(8 * simpki.Day)
	last := st.Must(derive.Judge(t.Context(), public.Folder(w.Data.Public()), st.Must(w.Head(t.Context()))(t).Last))(t)
	if revoked := last.Find(w.CA.Issuer).Revoked; len(revoked) != 1 {
		t.Fatalf("the lifetime has left %d revocations, want only the listed one", len(revoked))
	}
	w.ExpectClean()

	f := newFramer(w)
	for _, r := range f.releases {
		for _, issuer := range []formats.Issuer{w.CA.Issuer, root.Issuer, {1}} {
			for _, code := range []string{"false-history", "dropped-revocation", "dropped-issuer", "malformed", "broken-chain", "false-table"} {
				f.about(formats.Claim{Code: code, Issuer: issuer}, r)
			}
			for _, channel := range []string{"all", "priority"} { // the log lacks the second
				f.about(formats.Claim{Code: "false-table", Issuer: issuer, Channel: channel, Format: "sets", Part: "sets"}, r)
				f.about(formats.Claim{Code: "malformed", Channel: channel, Format: "sets", Part: "sets"}, r)
			}
		}
		for code, kind := range map[string]formats.Kind{"dropped-crl": formats.KindCRL, "bad-delta": formats.KindDelta, "malformed": formats.KindTable, "false-label": formats.KindShard} {
			for _, ref := range f.named[kind] {
				f.about(formats.Claim{Code: code, Issuer: w.CA.Issuer, Blobs: []formats.Ref{ref}}, r)
			}
		}
		for _, c := range []*simpki.Certificate{listed, gone, good, unseen} {
			about := formats.Claim{Issuer: w.CA.Issuer, Serial: c.Serial, Channel: "all"}
			for _, shard := range f.named[formats.KindShard] {
				about.Blobs = []formats.Ref{shard}
				for _, about.Code = range []string{"dropped-revocation", "dropped-certificate", "false-history"} {
					f.about(about, r)
				}
				for _, about.Format = range []string{"clubcard", "cascade"} {
					about.Code, about.Part = "false-revocation", "filter"
					f.about(about, r)
				}
				about.Code, about.Part = "wrong-answer", "delta"
				about.Format = "clubcard"
				f.about(about, r)
			}
			f.about(formats.Claim{Code: "wrong-answer", Issuer: w.CA.Issuer, Serial: c.Serial}, r)
			about.Code, about.Blobs = "omitted-revocation", nil
			for _, part := range [][2]string{{"cascade", "filter"}, {"clubcard", "filter"}, {"clubcard", "delta"}, {"clubcard", "lifted"}, {"sets", "sets"}} {
				about.Format, about.Part = part[0], part[1]
				f.about(about, r)
			}
		}
	}
	f.expectWeighed()
}
