package trilog

import (
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"time"

	"github.com/google/trillian"
	"github.com/google/trillian/types"
	"golang.org/x/mod/sumdb/tlog"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/limelite-pki/limelite/internal/base/durable"
	"github.com/limelite-pki/limelite/internal/logstore/logwriter"
)

const (
	maxEntry  = 0xffff // what an entry bundle can hold
	tileWidth = 256

	// A batch stays under the 4 MiB that the server takes by default.
	batchEntries = 1000
	batchBytes   = 2 << 20

	maxTries = 32 // in some 2.5 seconds
)

// A remote is one tree of a Trillian server.
type remote struct {
	Config
	origin string
	conn   *grpc.ClientConn
	log    trillian.TrillianLogClient
	admin  trillian.TrillianAdminClient

	integrated int64 // the size of the last root
}

// dial makes no request.
func dial(c Config, origin string) (*remote, error) {
	if err := c.Check(); err != nil {
		return nil, err
	}
	credentials, err := c.credentials()
	if err != nil {
		return nil, err
	}
	c.Timeout = cmp.Or(c.Timeout, 2*time.Minute) // outlasts a stall until autovacuum next looks
	r := &remote{Config: c, origin: origin}
	r.conn, err = grpc.NewClient("dns:///"+c.Address, grpc.WithTransportCredentials(credentials), grpc.WithDisableServiceConfig(),
		grpc.WithDefaultCallOptions(grpc.MaxCallRecvMsgSize(2*tileWidth*maxEntry)))
	if err != nil {
		return nil, fmt.Errorf("%s: %w", r, err)
	}
	r.log, r.admin = trillian.NewTrillianLogClient(r.conn), trillian.NewTrillianAdminClient(r.conn)
	return r, nil
}

func (r *remote) String() string {
	if r.Tree == 0 {
		return "Trillian at " + r.Address
	}
	return fmt.Sprintf("tree %d of Trillian at %s", r.Tree, r.Address)
}

// call makes a request within the time limit. Trillian learns that a connection to its
// database is dead only by failing a call on it, so such a failure is tried again.
// Every request is safe to repeat: at worst it finds its own effect, and fails.
func call[Request, Reply any](ctx context.Context, r *remote, method func(context.Context, Request, ...grpc.CallOption) (Reply, error), request Request) (Reply, error) {
	limited, cancel := context.WithTimeout(ctx, r.Timeout)
	defer cancel()
	reply, err := method(limited, request)
	for try := 1; try < maxTries && status.Code(err) == codes.Unknown; try++ {
		if durable.Sleep(limited, time.Duration(try)*5*time.Millisecond) != nil {
			break
		}
		reply, err = method(limited, request)
	}
	if err == nil {
		return reply, nil
	} else if ctx.Err() != nil {
		return reply, fmt.Errorf("%s: %w", r, ctx.Err())
	}
	code := status.Code(err)
	if err = fmt.Errorf("%s: %s: %.300s", r, code, status.Convert(err).Message()); code == codes.NotFound {
		err = lostError{err}
	}
	return reply, err
}

// A lostError is Trillian's own word that the tree is gone, or does not continue this
// log. A failure to answer is not one.
type lostError struct{ error }

func unlessLost(err error) error {
	if _, lost := errors.AsType[lostError](err); lost {
		return nil
	}
	return err
}

// root returns the tree as far as the signer has integrated it.
func (r *remote) root(ctx context.Context) (tlog.Tree, error) {
	reply, err := call(ctx, r, r.log.GetLatestSignedLogRoot, &trillian.GetLatestSignedLogRootRequest{LogId: r.Tree})
	if err != nil {
		return tlog.Tree{}, err
	}
	var root types.LogRootV1
	if root.UnmarshalBinary(reply.GetSignedLogRoot().GetLogRoot()) != nil || len(root.RootHash) != tlog.HashSize || root.TreeSize >= 1<<62 {
		return tlog.Tree{}, fmt.Errorf("%s gives a malformed root", r)
	}
	r.integrated = int64(root.TreeSize)
	return tlog.Tree{N: r.integrated, Hash: tlog.Hash(root.RootHash)}, nil
}

// await returns the tree once it has at least size entries.
func (r *remote) await(ctx context.Context, size int64) (tlog.Tree, error) {
	var seen int64
	for since, pause := time.Now(), time.Millisecond; ; pause = min(2*pause, 50*time.Millisecond) {
		tree, err := r.root(ctx)
		switch {
		case err != nil || tree.N >= size:
			return tree, err
		case tree.N > seen:
			seen, since = tree.N, time.Now()
		case time.Since(since) > r.Timeout:
			return tree, fmt.Errorf("%s has not integrated entry %d in %s: is its signer running?", r, tree.N, r.Timeout)
		}
		if err := durable.Sleep(ctx, pause); err != nil {
			return tree, fmt.Errorf("waiting for %s: %w", r, err)
		}
	}
}

// settled returns the tree once it has the entries that wait for the signer now,
// such as those of a publisher that died. The server shows them only in a range
// that starts within the tree.
func (r *remote) settled(ctx context.Context) (tlog.Tree, error) {
	tree, err := r.root(ctx)
	for err == nil && tree.N > 0 {
		var leaves []*trillian.LogLeaf
		if leaves, err = r.leaves(ctx, tree.N-1, tileWidth); err != nil || len(leaves) == 1 {
			break
		}
		if tree, err = r.await(ctx, tree.N-1+int64(len(leaves))); len(leaves) < tileWidth {
			break
		}
	}
	return tree, err
}

// leaves returns between one and count leaves, from one that is integrated.
func (r *remote) leaves(ctx context.Context, start, count int64) ([]*trillian.LogLeaf, error) {
	reply, err := call(ctx, r, r.log.GetLeavesByRange, &trillian.GetLeavesByRangeRequest{LogId: r.Tree, StartIndex: start, Count: count})
	if err != nil {
		return nil, err
	}
	if n := int64(len(reply.Leaves)); n == 0 || n > count {
		return nil, fmt.Errorf("%s gives %d entries when asked for %d from %d on", r, n, count, start)
	}
	return reply.Leaves, nil
}

// extends checks that the integrated tree whole starts with part.
func (r *remote) extends(ctx context.Context, whole, part tlog.Tree) error {
	var proof tlog.TreeProof
	switch {
	case part.N == 0:
		return nil
	case part.N > whole.N:
		return r.behind(whole.N, part.N)
	case part.N < whole.N:
		reply, err := call(ctx, r, r.log.GetConsistencyProof, &trillian.GetConsistencyProofRequest{LogId: r.Tree, FirstTreeSize: part.N, SecondTreeSize: whole.N})
		if err != nil {
			return err
		}
		for _, hash := range reply.GetProof().GetHashes() {
			if len(hash) == tlog.HashSize {
				proof = append(proof, tlog.Hash(hash))
			}
		}
	}
	if tlog.CheckTree(proof, whole.N, whole.Hash, part.N, part.Hash) != nil {
		return r.differs(part.N)
	}
	return nil
}

func (r *remote) behind(held, size int64) error {
	return fmt.Errorf("%s has %d entries, but the log has %d: its database is from an older backup, or a move is unfinished", r, held, size)
}

func (r *remote) differs(size int64) error {
	return lostError{fmt.Errorf("%s does not match this log within its first %d entries: it is damaged, or went on from an older backup", r, size)}
}

// newLeaf makes the index part of a leaf's identity, so that an entry may repeat.
// Trillian then refuses a leaf only if its index is taken, and a batch that it
// accepts in part leaves no hole.
func newLeaf(index int64, entry []byte) *trillian.LogLeaf {
	identity := sha256.Sum256(append(binary.BigEndian.AppendUint64(nil, uint64(index)), entry...))
	return &trillian.LogLeaf{LeafIndex: index, LeafValue: entry, LeafIdentityHash: identity[:]}
}

// add sends leaves in order. Unless an earlier run may have sent them too, it stops
// after a batch that had an index taken, even by a first try of that batch: it cannot
// tell its own leaves from another's.
//
// Each batch waits until the signer has come within a batch of it. PostgreSQL plans
// the signer's query by old statistics, which costs most in a table that has just
// grown many times over.
func (r *remote) add(ctx context.Context, leaves []*trillian.LogLeaf, again bool) error {
	for len(leaves) > 0 {
		n := 0
		for size := 0; n < min(len(leaves), batchEntries) && size < batchBytes; n++ {
			size += len(leaves[n].LeafValue)
		}
		if behind := leaves[0].LeafIndex - batchEntries; behind > r.integrated {
			if _, err := r.await(ctx, behind); err != nil {
				return err
			}
		}
		reply, err := call(ctx, r, r.log.AddSequencedLeaves, &trillian.AddSequencedLeavesRequest{LogId: r.Tree, Leaves: leaves[:n]})
		if err != nil {
			return err
		} else if len(reply.Results) != n {
			return fmt.Errorf("%s gives %d results for %d entries", r, len(reply.Results), n)
		}
		for i, result := range reply.Results {
			switch code := codes.Code(result.GetStatus().GetCode()); code {
			case codes.OK:
			case codes.FailedPrecondition, codes.AlreadyExists:
				if !again {
					return fmt.Errorf("%w: entry %d is taken", logwriter.ErrConflict, leaves[i].LeafIndex)
				}
			default:
				return fmt.Errorf("%s refuses entry %d: %s: %.300s", r, leaves[i].LeafIndex, code, result.GetStatus().GetMessage())
			}
		}
		leaves = leaves[n:]
	}
	return nil
}
