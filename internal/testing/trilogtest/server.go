// Package trilogtest has a Trillian on loopback that can be made to fail, and the
// conformance suite of a logwriter.Log.
package trilogtest

import (
	"bytes"
	"context"
	"maps"
	"net"
	"slices"
	"sync"
	"testing"

	"github.com/google/trillian"
	"github.com/google/trillian/types"
	"golang.org/x/mod/sumdb/tlog"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"
)

// A Server is as much of Trillian as a log uses, with the habits of its PostgreSQL
// storage. Its signer runs whenever the root is asked for. Trillian's own storage
// in memory has no PREORDERED_LOG.
type Server struct {
	trillian.UnimplementedTrillianLogServer
	trillian.UnimplementedTrillianAdminServer
	Address string

	mu      sync.Mutex
	trees   map[int64]*tree
	stalled bool
	hook    Hook
}

// A Hook runs in place of each call. It may pass the call on, by calling do.
type Hook func(request proto.Message, do func() error) error

type tree struct {
	info   *trillian.Tree
	leaves map[int64]*trillian.LogLeaf
	size   int64
	hashes []tlog.Hash
}

// NewServer starts a server that stops when the test ends.
func NewServer(t testing.TB, options ...grpc.ServerOption) *Server {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	s := &Server{Address: listener.Addr().String(), trees: map[int64]*tree{}}
	server := grpc.NewServer(append(options, grpc.UnaryInterceptor(s.intercept))...)
	trillian.RegisterTrillianLogServer(server, s)
	trillian.RegisterTrillianAdminServer(server, s)
	go func() { _ = server.Serve(listener) }()
	t.Cleanup(server.Stop)
	return s
}

func (s *Server) locked(f func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	f()
}

// Intercept sets the hook, or with nil removes it.
func (s *Server) Intercept(hook Hook) { s.locked(func() { s.hook = hook }) }

// Stall stops or starts the signer.
func (s *Server) Stall(stalled bool) { s.locked(func() { s.stalled = stalled }) }

// Thaw lets a frozen tree take and integrate leaves, as calls under way do.
func (s *Server) Thaw(id int64) {
	s.locked(func() { s.trees[id].info.TreeState = trillian.TreeState_ACTIVE })
}

// Describe replaces a tree's description.
func (s *Server) Describe(id int64, description string) {
	s.locked(func() { s.trees[id].info.Description = description })
}

// Backup returns a function that takes the database back to where it is now.
func (s *Server) Backup() (restore func()) {
	saved := map[int64]tree{}
	s.locked(func() {
		for id, t := range s.trees {
			saved[id] = t.clone()
		}
	})
	return func() {
		s.locked(func() {
			for id, t := range saved {
				*s.trees[id] = t.clone()
			}
		})
	}
}

func (t *tree) clone() tree {
	return tree{proto.CloneOf(t.info), maps.Clone(t.leaves), t.size, slices.Clone(t.hashes)}
}

func (s *Server) intercept(ctx context.Context, request any, _ *grpc.UnaryServerInfo, handle grpc.UnaryHandler) (reply any, _ error) {
	do := func() (err error) {
		s.mu.Lock()
		defer s.mu.Unlock()
		if r, ok := request.(interface{ GetLogId() int64 }); ok && s.trees[r.GetLogId()] == nil {
			return status.Error(codes.NotFound, "tree not found")
		}
		reply, err = handle(ctx, request)
		return err
	}
	var hook Hook
	if s.locked(func() { hook = s.hook }); hook == nil {
		hook = func(_ proto.Message, do func() error) error { return do() }
	}
	message, _ := request.(proto.Message)
	err := hook(message, do)
	return reply, err
}

// CreateTree implements trillian.TrillianAdminServer.
func (s *Server) CreateTree(_ context.Context, r *trillian.CreateTreeRequest) (*trillian.Tree, error) {
	r.Tree.TreeId = int64(len(s.trees) + 1)
	s.trees[r.Tree.TreeId] = &tree{info: proto.CloneOf(r.Tree), leaves: map[int64]*trillian.LogLeaf{}}
	return r.Tree, nil
}

// GetTree implements trillian.TrillianAdminServer.
func (s *Server) GetTree(_ context.Context, r *trillian.GetTreeRequest) (*trillian.Tree, error) {
	if s.trees[r.TreeId] == nil {
		return nil, status.Error(codes.NotFound, "tree not found")
	}
	return proto.CloneOf(s.trees[r.TreeId].info), nil
}

// UpdateTree implements trillian.TrillianAdminServer.
func (s *Server) UpdateTree(_ context.Context, r *trillian.UpdateTreeRequest) (*trillian.Tree, error) {
	info := s.trees[r.Tree.TreeId].info
	info.TreeState, info.Description = r.Tree.TreeState, r.Tree.Description
	return proto.CloneOf(info), nil
}

// InitLog implements trillian.TrillianLogServer.
func (s *Server) InitLog(context.Context, *trillian.InitLogRequest) (*trillian.InitLogResponse, error) {
	return &trillian.InitLogResponse{}, nil
}

// AddSequencedLeaves implements trillian.TrillianLogServer. It takes each leaf whose
// index is free, whatever became of the others.
func (s *Server) AddSequencedLeaves(_ context.Context, r *trillian.AddSequencedLeavesRequest) (*trillian.AddSequencedLeavesResponse, error) {
	t, reply := s.trees[r.LogId], new(trillian.AddSequencedLeavesResponse)
	if t.info.TreeState != trillian.TreeState_ACTIVE {
		return nil, status.Error(codes.PermissionDenied, "the tree is frozen")
	}
	for _, leaf := range r.Leaves {
		result := new(trillian.QueuedLogLeaf)
		switch held := t.leaves[leaf.LeafIndex]; {
		case held == nil:
			t.leaves[leaf.LeafIndex] = leaf
		case bytes.Equal(held.LeafIdentityHash, leaf.LeafIdentityHash):
			result.Status = status.New(codes.FailedPrecondition, "conflicting LeafIdentityHash").Proto()
		default:
			result.Status = status.New(codes.FailedPrecondition, "conflicting LeafIndex").Proto()
		}
		reply.Results = append(reply.Results, result)
	}
	return reply, nil
}

func (t *tree) ReadHashes(indexes []int64) (hashes []tlog.Hash, _ error) {
	for _, index := range indexes {
		hashes = append(hashes, t.hashes[index])
	}
	return hashes, nil
}

// GetLatestSignedLogRoot implements trillian.TrillianLogServer.
func (s *Server) GetLatestSignedLogRoot(_ context.Context, r *trillian.GetLatestSignedLogRootRequest) (*trillian.GetLatestSignedLogRootResponse, error) {
	t := s.trees[r.LogId]
	for ; !s.stalled && t.info.TreeState == trillian.TreeState_ACTIVE && t.leaves[t.size] != nil; t.size++ {
		hashes, err := tlog.StoredHashes(t.size, t.leaves[t.size].LeafValue, t)
		if err != nil {
			return nil, err
		}
		t.hashes = append(t.hashes, hashes...)
	}
	hash, err := tlog.TreeHash(t.size, t)
	if err != nil {
		return nil, err
	}
	root, err := (&types.LogRootV1{TreeSize: uint64(t.size), RootHash: hash[:]}).MarshalBinary()
	return &trillian.GetLatestSignedLogRootResponse{SignedLogRoot: &trillian.SignedLogRoot{LogRoot: root}}, err
}

// GetLeavesByRange implements trillian.TrillianLogServer. A range that starts within
// the tree goes on into the leaves that wait for the signer.
func (s *Server) GetLeavesByRange(_ context.Context, r *trillian.GetLeavesByRangeRequest) (*trillian.GetLeavesByRangeResponse, error) {
	t, reply := s.trees[r.LogId], new(trillian.GetLeavesByRangeResponse)
	for i := r.StartIndex; r.StartIndex < t.size && i < r.StartIndex+r.Count && t.leaves[i] != nil; i++ {
		reply.Leaves = append(reply.Leaves, t.leaves[i])
	}
	return reply, nil
}

// GetConsistencyProof implements trillian.TrillianLogServer.
func (s *Server) GetConsistencyProof(_ context.Context, r *trillian.GetConsistencyProofRequest) (*trillian.GetConsistencyProofResponse, error) {
	t, proof := s.trees[r.LogId], new(trillian.Proof)
	if r.SecondTreeSize > t.size {
		return &trillian.GetConsistencyProofResponse{}, nil
	}
	hashes, err := tlog.ProveTree(r.SecondTreeSize, r.FirstTreeSize, t)
	for _, hash := range hashes {
		proof.Hashes = append(proof.Hashes, hash[:])
	}
	return &trillian.GetConsistencyProofResponse{Proof: proof}, err
}
