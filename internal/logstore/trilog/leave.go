package trilog

import (
	"cmp"
	"context"
	"fmt"
	"strings"

	"github.com/google/trillian"
	"google.golang.org/grpc/codes"
	"google.golang.org/protobuf/types/known/fieldmaskpb"

	"github.com/limelite-pki/limelite/internal/base/durable"
)

// claimIndex is far beyond the end of any log, so a leaf there is never integrated.
const claimIndex = 1 << 62

// leave ends the log in this tree, for the folder with the token. Of all folders
// that ever try, it succeeds for at most one. It is safe to repeat.
func (r *remote) leave(ctx context.Context, token string) error {
	if _, leaver, err := r.state(ctx); err != nil || leaver == token {
		return err
	}
	if err := durable.Step(ctx, "claim", func() error { return r.claim(ctx, token) }); err != nil {
		return cmp.Or(r.active(ctx), err) // a frozen tree refuses a leaf without saying why
	}
	return durable.Step(ctx, "freeze", func() error {
		_, err := call(ctx, r, r.admin.UpdateTree, &trillian.UpdateTreeRequest{
			Tree:       &trillian.Tree{TreeId: r.Tree, TreeState: trillian.TreeState_FROZEN, Description: r.description() + left + token},
			UpdateMask: &fieldmaskpb.FieldMask{Paths: []string{"tree_state", "description"}},
		})
		return err
	})
}

// claim settles who may freeze the tree. Trillian has no conditional update of a
// tree, but it takes only one leaf for an index. That leaf cannot be read back. A
// repeat knows it for its own because Trillian then names the identity as the
// conflict, and it stores an identity only together with its index.
func (r *remote) claim(ctx context.Context, token string) error {
	leaves := []*trillian.LogLeaf{newLeaf(claimIndex, []byte(r.description()+left+token))}
	reply, err := call(ctx, r, r.log.AddSequencedLeaves, &trillian.AddSequencedLeavesRequest{LogId: r.Tree, Leaves: leaves})
	if err != nil {
		return err
	} else if len(reply.Results) != 1 {
		return fmt.Errorf("%s gives %d results for one entry", r, len(reply.Results))
	}
	status := reply.Results[0].GetStatus()
	if codes.Code(status.GetCode()) == codes.OK || strings.Contains(status.GetMessage(), "conflicting LeafIdentityHash") {
		return nil
	}
	return fmt.Errorf("another folder is taking the log out of %s (%.100s): finish limelite move there", r, status.GetMessage())
}
