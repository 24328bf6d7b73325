package sources_test

import (
	"context"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/demo/simpki"
	"github.com/limelite-pki/limelite/internal/sources"
	"github.com/limelite-pki/limelite/internal/sources/files"
)

type sourceFunc func(context.Context) (*files.Set, error)

func (f sourceFunc) Read(ctx context.Context) (*files.Set, error) { return f(ctx) }

func TestFindsAreAddedInTheOrderOfTheSources(t *testing.T) {
	now := time.Now()
	first, second := simpki.NewCA("First", nil, now).Self.DER, simpki.NewCA("Second", nil, now).Self.DER
	fastDone := make(chan struct{})
	slow := sourceFunc(func(ctx context.Context) (*files.Set, error) {
		<-fastDone
		return sources.Memory{"slow": first}.Read(ctx)
	})
	fast := sourceFunc(func(ctx context.Context) (*files.Set, error) {
		defer close(fastDone)
		return sources.Memory{"fast": second, "repeat": first}.Read(ctx)
	})
	set := files.NewSet()
	if err := sources.ReadInto(t.Context(), set, slow, fast); err != nil {
		t.Fatal(err)
	}
	var names []string
	for _, c := range set.Certificates {
		names = append(names, set.Paths[formats.Sum(c.Raw)])
	}
	if want := []string{"slow", "fast"}; !slices.Equal(names, want) {
		t.Errorf("the certificates are from %q, want %q", names, want)
	}
}

func TestAListCanBeReadAfterItsSourceReturns(t *testing.T) {
	now := time.Now()
	ca := simpki.NewCA("CA", nil, now)
	leaf := ca.Issue(now, simpki.Day)
	path := filepath.Join(t.TempDir(), "index.txt")
	if err := os.WriteFile(path, ca.Index(), 0o644); err != nil {
		t.Fatal(err)
	}
	set := files.NewSet()
	if err := sources.ReadInto(t.Context(), set, sources.Paths{path}, sources.Memory{"index.txt": ca.Index()}); err != nil || len(set.Lists) != 2 {
		t.Fatalf("got %d lists and the error %v", len(set.Lists), err)
	}
	for _, l := range set.Lists {
		found := false
		for e, err := range l.Entries {
			if err != nil {
				t.Fatal(err)
			}
			found = found || e.Serial == leaf.Serial
		}
		if !found {
			t.Errorf("%s lacks the certificate", l.Path)
		}
	}
}

func TestUselessMemoryIsRefused(t *testing.T) {
	for name, want := range map[string]string{"": "has no name", "notes.crl": "notes.crl: "} {
		err := sources.ReadInto(t.Context(), files.NewSet(), sources.Memory{name: []byte("hello")})
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got the error %v, want one with %q", err, want)
		}
	}
}
