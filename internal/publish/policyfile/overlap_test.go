package policyfile

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/keys"
	"github.com/limelite-pki/limelite/internal/publish/datadir"
)

// TestRotatingWitnessCountsOnce also removes a witness half-way through a rotation.
func TestRotatingWitnessCountsOnce(t *testing.T) {
	d, ctx := datadir.Dir(t.TempDir()), t.Context()
	check := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	card := func(name string) keys.Card {
		c, err := keys.Keygen(filepath.Join(t.TempDir(), "key"), name, formats.RoleWitness, keys.Options{ConfigDir: string(d)})
		check(err)
		c.URL = "http://127.0.0.1:1"
		return c
	}
	check(os.WriteFile(d.PolicyPath(), []byte("quorum none\n"), 0o644))
	for _, name := range []string{"a", "b"} {
		_, err := Enrol(ctx, d, card(name), 0)
		check(err)
	}
	check(Rotate(ctx, d, card("a")))
	if Rotate(ctx, d, card("a")) == nil || Rotate(ctx, d, card("c")) == nil || Leave(ctx, d, "a", 0) == nil {
		t.Error("a third key, a stranger, or leaving with two keys was accepted")
	}
	p, _, err := datadir.ReadPolicy(d.PolicyPath())
	check(err)
	if p.Witnessed([]string{"a+old", "a+new"}) || !p.Witnessed([]string{"a+old", "b"}) || !p.Witnessed([]string{"a+new", "b"}) || p.Require[formats.RoleWitness] != 2 {
		t.Errorf("the wrong quorum: %+v, %v", p.Groups, p.Require)
	}
	check(Dismiss(ctx, d, "a", 0))
	p, _, err = datadir.ReadPolicy(d.PolicyPath())
	check(err)
	if len(p.Witnesses) != 1 || len(p.Cosigners) != 1 || len(p.Groups) != 1 || !p.Witnessed([]string{"b"}) {
		t.Errorf("left over: %+v", p)
	}
}
