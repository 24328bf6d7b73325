package assemble

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/rules/derive"
)

// judgeBase returns the last sealed release, judged and shed.
func (d *Draft) judgeBase(ctx context.Context, sealed *formats.Release) (_ *derive.Judged, err error) {
	if d.base == nil || d.base.Release != sealed.Ref() {
		if d.base, err = derive.Judge(ctx, d.Blobs, sealed); err != nil {
			return nil, err
		}
		d.base.Shed()
	}
	return d.base, nil
}

// Carry adds to d.Judged what the rules carry over from the last sealed release,
// which may be nil. It sheds d.Judged, and returns the carrier that it used.
func (d *Draft) Carry(ctx context.Context, sealed *formats.Release) (_ *derive.Carrier, err error) {
	d.Judged.Shed()
	var base *derive.Judged
	if sealed != nil && !d.Rules.Classic {
		if base, err = d.judgeBase(ctx, sealed); err != nil && len(d.Judged.Removed) > 0 {
			// Removing an issuer is the way out when one of its inputs is lost for good.
			base, err = derive.JudgeWithout(ctx, d.Blobs, sealed, d.Judged.Removed)
		}
		if err != nil {
			return nil, fmt.Errorf("the revocations of release %d must be carried over, so restore it from a backup or a witness: %w", sealed.Number, err)
		}
	}
	carrier, err := derive.NewCarrier(ctx, d.Blobs, d.Rules, base)
	if err != nil || d.Rules.Classic {
		return carrier, err
	}
	// A carried revocation may be that of a signer or a CA, and so change what else is carried.
	const rounds = 8
	for range rounds {
		changed, err := d.setCarried(ctx, carrier)
		if err != nil || !changed {
			return carrier, err
		}
		if err := d.Judge(ctx, d.Judged.Inputs.Inputs, d.Judged.ByIssuer); err != nil {
			return nil, err
		}
		d.Judged.Shed()
	}
	return nil, errors.New("the signers of this release and the last revoke each other, so what to carry over does not settle")
}

// setCarried puts the carrier's parts in the manifests and the index, and reports
// whether any differ from those that were judged.
func (d *Draft) setCarried(ctx context.Context, carrier *derive.Carrier) (changed bool, _ error) {
	j := d.Judged
	parked := map[formats.Issuer][]formats.Ref{}
	for _, issuer := range carrier.Issuers(j) {
		parts, err := carrier.Parts(ctx, d.Blobs, j, issuer)
		if err != nil {
			return false, err
		}
		changed = changed || !slices.Equal(parts, j.CarriedRefs(issuer))
		if m := j.ByIssuer[issuer]; m != nil {
			m.Carried = parts
		} else if parts != nil {
			parked[issuer] = parts
		}
	}
	j.Parked = parked
	return changed, nil
}
