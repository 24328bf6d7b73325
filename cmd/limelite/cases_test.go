package main

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/limelite-pki/limelite/internal/testing/pace"
	"github.com/limelite-pki/limelite/internal/testing/shareddata"
	st "github.com/limelite-pki/limelite/internal/testing/stagetest"
)

// publishCase publishes a row's issuer and other inputs, and the files named.
func (s *shell) publishCase(set string, row map[string]string, more ...string) (status int, stderr string) {
	args := []string{"publish", "--dir", s.dir, s.identity, "--at=" + row["at"]}
	for _, name := range slices.Concat(strings.Split(row["other_inputs"], ","), more, []string{row["issuer"]}) {
		args = append(args, shareddata.Path(s.t, set, name))
	}
	status, _, stderr = s.run(args...)
	return status, stderr
}

// verify updates the database, and requires a clean audit.
func (s *shell) verify(at string) {
	s.t.Helper()
	s.must("update", "--db", s.db, "--policy", s.policy, "--at="+at, filepath.Join(s.dir, "public"))
	s.must("audit", "--policy", s.policy, "--at="+at, filepath.Join(s.dir, "public"))
}

// TestCases takes each case through publish, update, check and audit: by list, and
// by CRL with a publisher that never sees the certificate.
func TestCases(t *testing.T) {
	pace.Long(t)
	t.Parallel()
	testCases(t, "field/cases.tsv", "amazon/cases.tsv")
}

func TestPKITSAndRealCases(t *testing.T) {
	pace.Exhaustive(t)
	t.Parallel()
	testCases(t, "pkits/cases.tsv", "real/crl-cases.tsv", "real/ocsp-cases.tsv")
}

func testCases(t *testing.T, tables ...string) {
	for _, table := range tables {
		set := filepath.Dir(table)
		for _, row := range shareddata.Table(t, table) {
			for coverage, given := range map[string][]string{"list": {row["certificate"]}, "crl": nil} {
				t.Run(table+"/"+row["case"]+"/"+coverage, func(t *testing.T) {
					t.Parallel()
					s := newShell(t, "--coverage", coverage)
					if status, stderr := s.publishCase(set, row, given...); status != 0 {
						t.Fatal(stderr)
					}
					s.verify(row["at"])
					s.expect(set, row)
				})
			}
		}
	}
}

// On a log of rules 1 each field case is right, or publish says that rules 2 would
// differ. After the upgrade each is right, with no input given again.
func TestFieldCasesAcrossTheUpgrade(t *testing.T) {
	pace.Long(t)
	t.Parallel()
	for _, row := range shareddata.Table(t, "field/cases.tsv") {
		t.Run(row["case"], func(t *testing.T) {
			t.Parallel()
			s := newShell(t)
			policy := regexp.MustCompile(`(?m)^min-rules .*\n`).ReplaceAll(st.Must(os.ReadFile(s.policy))(t), nil)
			st.Check(t, os.WriteFile(s.policy, policy, 0o644))
			status, stderr := s.publishCase("field", row, row["certificate"])
			if status == 0 {
				s.verify(row["at"])
			}
			if !strings.Contains(stderr, "rules 2 would") {
				s.expect("field", row)
			}
			wantText(t, s.must("upgrade", "--dir", s.dir), "verifiers must be upgraded first")
			if status != 0 || strings.Contains(stderr, "skipped") || strings.Contains(stderr, "cannot be used") {
				s.publishCase("field", row, row["certificate"]) // which rules 1 did not keep
			} else {
				s.must("publish", "--dir", s.dir, s.identity, "--at="+row["at"])
			}
			s.verify(row["at"])
			s.expect("field", row)
		})
	}
}

func TestRealCAsFromTheirCRLsAlone(t *testing.T) {
	t.Parallel()
	const at = "2026-12-25T00:00:00Z"
	strongSwan := map[string]string{}
	for i := 1; i <= 20; i++ {
		strongSwan[fmt.Sprintf("certs/u%d.pem", i)] = map[bool]string{true: "revoked", false: "good"}[i <= 3]
	}
	for _, c := range []struct {
		folder, ca, crl string
		want            map[string]string
	}{
		{"strongswan", "ca.pem", "ca.crl", strongSwan},
		{"vault-delta", "store-v.pem", "vcrl.pem", map[string]string{"a1.crt": "revoked", "a5.crt": "revoked"}},
	} {
		s, set := newShell(t), "real-cas/"+c.folder
		row := map[string]string{"at": at, "issuer": c.ca, "other_inputs": c.crl}
		if status, stderr := s.publishCase(set, row); status != 0 {
			t.Fatal(stderr)
		}
		s.verify(at)
		for row["certificate"], row["expected"] = range c.want {
			row["case"] = row["certificate"]
			s.expect(set, row)
		}
	}
}

func TestCompleteWithOneOfTwentyCertificates(t *testing.T) {
	t.Parallel()
	s := newShell(t)
	path := func(name string) string { return shareddata.Path(t, "real-cas", "strongswan", name) }
	_, _, stderr := s.run("publish", "--dir", s.dir, s.identity, "--at=2026-12-25T00:00:00Z", "--complete", path("ca.pem"), path("ca.crl"), path("newest.pem"))
	wantText(t, stderr, "its CRL lists 3 serial(s) that were not supplied", "can read revoked")
}
