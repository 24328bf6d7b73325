package filterfile

import (
	"context"
	"encoding/hex"

	"github.com/limelite-pki/limelite/filter"
	"github.com/limelite-pki/limelite/internal/filterkit/filtercheck"
	"github.com/limelite-pki/limelite/internal/filterkit/loose"
)

// Verified is what Verify found.
type Verified struct {
	Path    string `json:"path"`
	Matches bool   `json:"matches"`
	Revoked uint64 `json:"revoked"` // keys asked about
	Good    uint64 `json:"good"`    // the same, with their repeats
	Wrong   uint64 `json:"wrong"`

	Mismatches []Mismatch `json:"mismatches,omitempty"` // the lowest few

	// Missing is the issuers that the file does not have, if it lists its issuers.
	// It says neither good nor revoked of their certificates.
	Missing []filter.Issuer `json:"missing_issuers,omitempty"`
}

// A Mismatch is a key with a wrong answer.
type Mismatch struct {
	Issuer filter.Issuer `json:"issuer"`
	Serial string        `json:"serial"` // in hex
	Want   Status        `json:"want"`
}

// Verify asks the file about every key of in.
func (f *File) Verify(ctx context.Context, in Input) (Verified, error) {
	u, err := in.encoded(ctx)
	if err != nil {
		return Verified{}, err
	}
	report, err := filtercheck.Verify(ctx, f.parsed.Filter, u)
	if err != nil {
		return Verified{}, err
	}
	v := Verified{Path: f.path, Revoked: report.Revoked, Good: report.Good, Wrong: report.Wrong}
	for _, m := range report.Mismatches {
		want := Good
		if m.Revoked {
			want = Revoked
		}
		v.Mismatches = append(v.Mismatches, Mismatch{m.Issuer, hex.EncodeToString(m.Serial), want})
	}
	for _, b := range u.Blocks {
		if f.parsed.Ask(b.Issuer, nil, nil) == loose.NotEnrolled {
			v.Missing = append(v.Missing, b.Issuer)
		}
	}
	v.Matches = v.Wrong == 0 && len(v.Missing) == 0
	return v, nil
}
