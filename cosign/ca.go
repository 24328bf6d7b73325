package cosign

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/rules"
	"github.com/limelite-pki/limelite/internal/rules/derive"
	"github.com/limelite-pki/limelite/internal/rules/view"
)

// A CA checks a release against a certificate authority's own records.
// docs/guides/ca.md says what is checked, and what is not.
type CA struct {
	Issuers []formats.Issuer // that it speaks for

	// Anchors are those of its policy. It refuses an input that counts only
	// through another.
	Anchors []formats.Issuer

	// Paths are files and folders with its certificates, CRLs, OCSP responses and
	// lists such as index.txt. They are read again for each release.
	Paths      []string
	ListIssuer formats.Issuer // whose the lists are, if they do not say

	// MaxLag is how long a release may go on without a revocation in the records, or
	// keep a hold that has been lifted, and how much older than the CA's own its CRL
	// may be. It is a day by default.
	MaxLag time.Duration

	// MaxCRLAge is how old a CRL may be that a release counts as fresh. By default
	// the only limit is the CRL's own nextUpdate.
	MaxCRLAge time.Duration

	Logger *slog.Logger // none by default

	batch int // for tests, in place of defaultBatch
}

// A caCheck is one run of CA.Check.
type caCheck struct {
	CA
	Proposal

	// logged and base hold the CA's issuers, and any others that could have
	// revoked a signer of theirs. base is empty if there is none.
	logged, base *derive.Judged

	rules  rules.Set
	tables *view.View
	paths  []path
	files  map[formats.Digest]string // where each signed record is

	faults    map[string]string // the first of each certificate
	fullFault bool              // there is a fault outside the deltas
	advice    []string
	behind    oldCRL // the oldest that is too old

	certificates, lagging int // unexpired in the records, and newer there than in the release
}

// Check is a [Check]. It judges the logged inputs of the CA's issuers, holds the
// release's tables to them, and asks every filter and delta about each unexpired
// certificate in the records. An unknown answer is a cause to refuse only for a
// certificate that is revoked.
func (ca CA) Check(ctx context.Context, p Proposal) error {
	ca.MaxLag, ca.Logger = cmp.Or(ca.MaxLag, 24*time.Hour), cmp.Or(ca.Logger, slog.New(slog.DiscardHandler))
	c := &caCheck{CA: ca, Proposal: p, faults: map[string]string{}}
	if err := c.load(ctx); err != nil {
		return err
	}
	if err := c.checkInputs(ctx); err != nil {
		return err
	}
	if err := c.checkSets(ctx); err != nil {
		return err
	}
	own, err := c.readRecords(ctx)
	if err != nil {
		return err
	}
	var universe uint64
	gaps := 0
	for _, is := range c.mine(c.logged) {
		if err := c.checkIssuer(ctx, is, own[is.Issuer]); err != nil {
			return err
		}
		for _, shard := range is.Manifest.Shards {
			universe += shard.Count
		}
		gaps += len(is.AllGaps())
	}
	for _, issuer := range c.Issuers {
		if c.logged.Find(issuer) == nil {
			if err := c.checkAbsent(issuer, own[issuer]); err != nil {
				return err
			}
		}
	}
	if err := c.verdict(); err != nil {
		return err
	}
	c.Logger.Info("checked", "release", p.Release.Number, "issuers", len(c.mine(c.logged)),
		"records", c.certificates, "in-shards", universe, "gaps", gaps, "newer-than-the-release", c.lagging)
	return nil
}

// verdict refuses if any fault has been found.
func (c *caCheck) verdict() error {
	if len(c.faults) > 0 {
		return c.refuse("%s", c.summary())
	}
	if old := c.behind; old.Replaced() {
		return c.refuse("the release rests on a CRL of the issuer %s from %s, and the CA has one from %s: the publisher needs that",
			old.issuer, old.AsOf.UTC().Format(time.RFC3339), old.Successor.UTC().Format(time.RFC3339))
	}
	return nil
}

func (c *caCheck) load(ctx context.Context) (err error) {
	if c.tables, err = view.Load(ctx, c.Blobs, &formats.Policy{Anchors: c.Anchors}, c.Release, ""); err != nil {
		return err
	}
	c.rules = c.tables.Rules
	if err := c.judge(ctx); err != nil {
		return err
	}
	c.paths, err = loadPaths(ctx, c.Proposal, c.tables.Stack)
	return err
}

// mine returns the issuers of j that the CA speaks for.
func (c *caCheck) mine(j *derive.Judged) []*derive.Issuer {
	return slices.DeleteFunc(slices.Clone(j.Issuers), func(is *derive.Issuer) bool { return !slices.Contains(c.Issuers, is.Issuer) })
}

func (c *caCheck) refuse(format string, args ...any) error {
	return &Refusal{c.Release.Number, fmt.Sprintf(format, args...)}
}

// blame notes what is wrong with the answer about a certificate.
func (c *caCheck) blame(issuer formats.Issuer, serial formats.Serial, fault string, inDelta bool) {
	key := fmt.Sprintf("serial %s of issuer %.16s", serial, issuer)
	c.faults[key], c.fullFault = cmp.Or(c.faults[key], fault), c.fullFault || !inDelta
}

func (c *caCheck) advise(text string) {
	if text != "" && !slices.Contains(c.advice, text) && len(c.advice) < 3 {
		c.advice = append(c.advice, text)
	}
}

func (c *caCheck) summary() string {
	const shown = 5
	var lines []string
	for _, key := range slices.Sorted(maps.Keys(c.faults))[:min(shown, len(c.faults))] {
		lines = append(lines, key+" "+c.faults[key])
	}
	if len(c.faults) > shown {
		lines = append(lines, fmt.Sprintf("and %d more", len(c.faults)-shown))
	}
	if !c.fullFault {
		lines = append(lines, "the full filters are right, so if the base's was not, the publisher can go on with publish --no-deltas")
	}
	return strings.Join(append(lines, c.advice...), "; ")
}
