package stage

import (
	"context"
	"os"
	"regexp"
	"slices"

	"github.com/limelite-pki/limelite/filter"
	"github.com/limelite-pki/limelite/filter/cascade"
	"github.com/limelite-pki/limelite/filter/clubcard"
	"github.com/limelite-pki/limelite/formats"
)

// A Lie is a filter format that alters an issuer's block before it builds.
type Lie struct {
	filter.Format
	Issuer formats.Issuer
	Alter  func(*filter.Block)
}

// Build implements filter.Format.
func (l Lie) Build(ctx context.Context, u *filter.Universe, base []byte) (filter.Built, error) {
	altered := &filter.Universe{Blocks: slices.Clone(u.Blocks), Logs: u.Logs}
	for i := range altered.Blocks {
		if altered.Blocks[i].Issuer == l.Issuer {
			l.Alter(&altered.Blocks[i])
		}
	}
	return l.Format.Build(ctx, altered, base)
}

// Without returns serials less one.
func Without(serials filter.Serials, serial formats.Serial) (out filter.Serials) {
	for s := range serials.All() {
		if formats.Serial(s) != serial {
			out = out.Append(s)
		}
	}
	return out
}

// Hide makes later releases leave a revocation out of all their filters and deltas.
// The serial must be that of a certificate in the universe.
func (s *Stage) Hide(issuer formats.Issuer, serial formats.Serial) {
	alter := func(b *filter.Block) { b.Revoked, b.Fresh = Without(b.Revoked, serial), Without(b.Fresh, serial) }
	s.Formats = []filter.Format{Lie{cascade.Format{}, issuer, alter}, Lie{clubcard.Format{}, issuer, alter}}
}

// IgnoreCAs makes the publisher seal releases that no CA has signed.
func (s *Stage) IgnoreCAs() error {
	policy, err := os.ReadFile(s.Data.PolicyPath())
	if err != nil {
		return err
	}
	policy = regexp.MustCompile(`(?m)^require ca .*\n`).ReplaceAll(policy, nil)
	return os.WriteFile(s.Data.PolicyPath(), append(policy, "require ca none\n"...), 0o644)
}
