package auditor

import (
	"context"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/blob"
)

// Prove checks a claim with all of a log's blobs at hand, as one who would
// frame the publisher has them.
func Prove(ctx context.Context, policy *formats.Policy, e *formats.Evidence, blobs blob.Getter) (Finding, error) {
	return prove(ctx, policy, e, blobs)
}
