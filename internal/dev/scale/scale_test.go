//go:build linux

package main

import (
	"os"
	"strings"
	"testing"

	"github.com/limelite-pki/limelite/internal/testing/pace"
)

func TestMain(m *testing.M) {
	if os.Getenv(jobVariable) != "" {
		main()
		return
	}
	os.Exit(m.Run())
}

func tiny() options { return options{certificates: 30_000, days: 2, issuers: 8, ca: 3, samples: 100} }

func TestTinyRun(t *testing.T) {
	pace.Long(t)
	dir := t.TempDir()
	t.Setenv("TMPDIR", dir)
	var out strings.Builder
	if err := measure(t.Context(), tiny(), &out); err != nil {
		t.Fatalf("%v, after:\n%s", err, &out)
	}
	for _, want := range []string{"clean; read", "both clients are right", "audit   "} {
		if strings.Count(out.String(), want) < tiny().days || strings.Contains(out.String(), " 0 of them revoked") {
			t.Errorf("want %q and some revoked on each day, in:\n%s", want, &out)
		}
	}
	if left, err := os.ReadDir(dir); err != nil || len(left) > 0 {
		t.Errorf("it left %v (%v)", left, err)
	}
}

func TestRefusesToFillTheDisk(t *testing.T) {
	o := tiny()
	o.spareGB = 1 << 30
	if err := measure(t.Context(), o, new(strings.Builder)); err == nil || !strings.Contains(err.Error(), "GB free") {
		t.Errorf("got %v", err)
	}
}

func TestModelShape(t *testing.T) {
	const size = 100_000_000
	var all, revoked, largest int64
	for _, is := range newModel(size, 1000) {
		own, ownRevoked := is.count(cutover + day)
		all, revoked, largest = all+own, revoked+ownRevoked, max(largest, own)
		if is.index == 1 && is.crls < 2 {
			t.Error("the largest issuer has one CRL")
		}
	}
	if all/1000 != size/1000 && all/1000 != size/1000-1 || largest < size*45/100 || largest > size*55/100 || revoked < size*35/10000 || revoked > size*45/10000 {
		t.Errorf("%d certificates, %d of one issuer, %d revoked", all, largest, revoked)
	}
}
