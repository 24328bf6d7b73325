package verify

import (
	"bytes"
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/transparency-dev/formats/proof"
	"golang.org/x/mod/sumdb/note"
	"golang.org/x/mod/sumdb/tlog"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/base/envelope"
	"github.com/limelite-pki/limelite/internal/logread/public"
	"github.com/limelite-pki/limelite/internal/testing/shareddata"
)

// realPolicy trusts a log and all the witnesses in a file of keys, the log's first.
func realPolicy(t *testing.T, dir, file string) *formats.Policy {
	vkeys := strings.Fields(string(shareddata.Read(t, "tlog", dir, file)))
	text, names := "log "+vkeys[0]+"\n", ""
	for i, vkey := range vkeys[1:] {
		text, names = text+fmt.Sprintf("witness w%d %s\n", i, vkey), names+fmt.Sprint(" w", i)
	}
	if names == "" {
		text += "quorum none\n"
	} else {
		text += "group g all" + names + "\nquorum g\n"
	}
	p, err := formats.ParsePolicy([]byte(text))
	if err != nil {
		t.Fatal(err)
	}
	return p
}

// asBundle reads a tlog-proof with the parser of bundles, which hold two.
func asBundle(t *testing.T, file []byte) *formats.Bundle {
	head, checkpoint, _ := bytes.Cut(file, []byte("\n\n"))
	ref := formats.RefOf([]byte("blob"))
	table := formats.Table{Full: ref}
	release := formats.Release{Origin: "example", Number: 1, Rules: 1, Inputs: ref, Issuers: table, Lists: table, Gaps: table, Roster: table,
		Channels: []formats.Channel{{Name: formats.ChannelAll, Filters: []formats.Filter{{Format: "clubcard", Full: ref}}}}}
	w := envelope.NewWriter("bundle")
	w.Add("release", release.Marshal())
	w.Add("seal", (&formats.Seal{Number: 1, Release: release.Ref()}).Marshal())
	w.Add("release-proof", file[:len(head)+2])
	w.Add("seal-proof", file[:len(head)+2])
	w.Add("checkpoint", checkpoint)
	w.Add("consistency", []byte("old 0\n\n"))
	b, err := formats.ParseBundle(w.Finish())
	if err != nil {
		t.Fatal(err)
	}
	return b
}

func TestRekorProofs(t *testing.T) {
	p := realPolicy(t, "rekor-staging", "vkeys.txt")
	for _, size := range []string{"4026479", "4197418"} {
		file := shareddata.Read(t, "tlog", "rekor-staging", size+".tlog-proof")
		b := asBundle(t, file)
		var theirs proof.TLogProof
		if err := theirs.Unmarshal(file); err != nil || int64(theirs.Index) != b.ReleaseProof.N {
			t.Errorf("%s: another parser gives the index %d: %v", size, theirs.Index, err)
		}
		c, err := OpenCheckpoint(p, b.Checkpoint)
		if err != nil {
			t.Fatal(err)
		}
		if c.CheckQuorum() != nil || len(c.Witnesses) != 3 || !bytes.Equal(c.Data, shareddata.Read(t, "tlog", "rekor-staging", size+".checkpoint")) {
			t.Errorf("%s: cosigned by %v", size, c.Witnesses)
		}
		leaf := tlog.RecordHash(shareddata.Read(t, "tlog", "rekor-staging", size+".leaf"))
		if err := tlog.CheckRecord(b.ReleaseProof.Hashes, c.N, c.Hash, b.ReleaseProof.N, leaf); err != nil {
			t.Errorf("%s: %v", size, err)
		}
		if c, err := OpenCheckpoint(p, c.Data[:bytes.LastIndex(c.Data, []byte("— "))]); err != nil || !errors.Is(c.CheckQuorum(), ErrNotWitnessed) {
			t.Errorf("%s meets the quorum with two witnesses: %v", size, err)
		}
		if _, err := OpenCheckpoint(p, bytes.Replace(c.Data, []byte(size), []byte("4000000"), 1)); !errors.Is(err, ErrSignature) {
			t.Errorf("%s with another size: %v", size, err)
		}
	}
}

func TestTesseraLog(t *testing.T) {
	p := realPolicy(t, "tessera-test-log", "vkey.txt")
	source := public.Folder(shareddata.Path(t, "tlog", "tessera-test-log"))
	var earlier []tlog.Tree
	for size := range int64(16) {
		c, err := OpenCheckpoint(p, shareddata.Read(t, "tlog", "tessera-test-log", fmt.Sprint("checkpoint.", size)))
		if err != nil || c.N != size {
			t.Fatalf("size %d: %v", size, err)
		}
		tree, entries := source.Tree(t.Context(), c.Tree), int64(0)
		for _, err := range tree.Entries(0) {
			if entries++; err != nil {
				t.Fatal(err)
			}
		}
		if entries != size {
			t.Errorf("%d entries at size %d", entries, size)
		}
		for _, old := range earlier {
			if err := tree.Extends(old); err != nil {
				t.Errorf("from %d to %d: %v", old.N, size, err)
			}
		}
		earlier = append(earlier, c.Tree)
	}
}

// The Armory Drive log's origin is not its key's name, which a policy demands.
func TestOriginUnlikeItsKey(t *testing.T) {
	p := realPolicy(t, "armory-drive", "vkey.txt")
	checkpoint := shareddata.Read(t, "tlog", "armory-drive", "checkpoint")
	n, err := note.Open(checkpoint, note.VerifierList(p.Logs[0].Verifier))
	if err != nil {
		t.Fatal(err)
	}
	leaf := func(name string) tlog.Hash { return tlog.RecordHash(shareddata.Read(t, "tlog", "armory-drive", name)) }
	if root := tlog.NodeHash(leaf("leaf-0"), leaf("leaf-1")); !strings.Contains(n.Text, root.String()) {
		t.Errorf("the leaves give the root %s", root)
	}
	if _, err := OpenCheckpoint(p, checkpoint); !errors.Is(err, ErrUnknownLog) {
		t.Errorf("got %v", err)
	}
}

func TestSigsumPolicies(t *testing.T) {
	for _, name := range []string{"sigsum-generic-2025-1.policy", "sigsum-test-2025-3.policy"} {
		if _, err := formats.ParsePolicy(shareddata.Read(t, "tlog", "policies", name)); err == nil || !strings.Contains(err.Error(), "bare hex, as in a Sigsum policy") {
			t.Errorf("%s: %v", name, err)
		}
	}
}
