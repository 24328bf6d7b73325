package cosign

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"slices"
	"time"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/derive"
	"github.com/limelite-pki/limelite/internal/pki"
)

// A CA checks a release against a certificate authority's own records.
type CA struct {
	Issuers []formats.Issuer // that it speaks for

	// Paths are files and folders with its certificates, CRLs, OCSP responses and
	// lists such as index.txt. They are read again for each release.
	Paths      []string
	ListIssuer formats.Issuer // whose the lists are, if they do not say

	// MaxLag is how long a release may go on without a revocation that is newer
	// than its CRL, or keep a hold that has been lifted. It is a day by default.
	MaxLag time.Duration

	Logger *slog.Logger // none by default
}

// Check is a [Check]. It asks every filter and delta of the release, as a client
// would, about each unexpired certificate in the records. An unknown answer is
// not a wrong one, and is no cause to refuse.
func (ca CA) Check(ctx context.Context, p Proposal) error {
	r := p.Release
	mine := func(issuer formats.Issuer) bool { return slices.Contains(ca.Issuers, issuer) }
	in, err := derive.LoadSome(ctx, p.Blobs, r, mine)
	if err != nil {
		return err
	}
	logged, err := in.Dossiers(ctx, p.Blobs)
	if err != nil {
		return err
	}
	own, err := ca.readRecords(ctx, p.Now, logged)
	if err != nil {
		return err
	}
	paths, err := loadPaths(ctx, p)
	if err != nil {
		return err
	}
	c := &caCheck{Proposal: p, paths: paths, maxLag: cmp.Or(ca.MaxLag, 24*time.Hour), wrong: map[string]string{}}
	if p.Base != nil && slices.ContainsFunc(paths, func(p path) bool { return p.delta }) {
		base, err := derive.LoadSome(ctx, p.Blobs, p.Base, mine)
		if err != nil {
			return err
		}
		c.baseManifests = base.ByIssuer
	}
	for _, issuer := range ca.Issuers {
		if row := paths[0].Issuers.Find(issuer); (row != nil) != (in.ByIssuer[issuer] != nil) || (row != nil) != (paths[0].Lists.Find(issuer) != nil) {
			return &Refusal{r.Number, fmt.Sprintf("its tables and its inputs disagree on whether it has the issuer %s", issuer)}
		}
	}
	for _, verdict := range pki.Judge(r.Time, logged) {
		if err := c.checkIssuer(ctx, derive.NewIssuer(verdict, in.ByIssuer[verdict.Issuer]), own[verdict.Issuer]); err != nil {
			return err
		}
	}
	if len(c.wrong) > 0 {
		return &Refusal{r.Number, c.summary()}
	}
	ca.logger().Info("checked", "release", r.Number,
		"issuers", len(logged), "answered", c.answered, "unknown", c.unknown, "newer-than-the-release", c.lagging)
	return nil
}

func (ca CA) logger() *slog.Logger { return cmp.Or(ca.Logger, slog.New(slog.DiscardHandler)) }
