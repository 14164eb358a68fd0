// The chess engine of docs/tutorial.md, with five badly guessed constants.
// It stays small by obeying only "go depth", never castling, and promoting only to a queen.
#include <algorithm>
#include <cctype>
#include <cstdlib>
#include <sstream>
#include <vector>

#include "tunable.h"

TUNABLE(Knight, 150, 100, 600);
TUNABLE(Bishop, 500, 100, 600);
TUNABLE(Rook, 300, 200, 900);
TUNABLE(Centre, 1, 0, 20);
TUNABLE(PawnAdvance, 1, 0, 30);

constexpr int MATE = 30000;

struct Move { int from, to; };

// A 0x88 board of FEN letters: a square is 16 * rank + file, and an empty one holds 0.
struct Position {
    char board[128] = {};
    bool white = true;
    int en_passant = -1;

    bool ours(int square) const { return board[square] && bool(isupper(board[square])) == white; }
    char kind(int square) const { return tolower(board[square]); }
};

Position play(Position p, Move m) {
    bool pawn = p.kind(m.from) == 'p';
    if (pawn && m.to == p.en_passant) p.board[m.to + (p.white ? -16 : 16)] = 0;
    p.board[m.to] = pawn && m.to / 16 % 7 == 0 ? (p.white ? 'Q' : 'q') : p.board[m.from];
    p.board[m.from] = 0;
    p.en_passant = pawn && abs(m.to - m.from) == 32 ? (m.from + m.to) / 2 : -1;
    p.white = !p.white;
    return p;
}

// Includes moves that leave the king in check.
std::vector<Move> moves(const Position& p) {
    static const int steps[] = {1, -1, 16, -16, 15, -15, 17, -17, 14, -14, 18, -18, 31, -31, 33, -33};
    std::vector<Move> found;
    for (int from = 0; from < 128; from++) {
        if (!p.ours(from)) continue;
        char kind = p.kind(from);
        if (kind == 'p') {
            int up = p.white ? 16 : -16, ahead = from + up;
            for (int to : {ahead - 1, ahead + 1})
                if (!(to & 0x88) && (p.board[to] ? !p.ours(to) : to == p.en_passant)) found.push_back({from, to});
            if (p.board[ahead]) continue;
            found.push_back({from, ahead});
            if (from / 16 == (p.white ? 1 : 6) && !p.board[ahead + up]) found.push_back({from, ahead + up});
            continue;
        }
        int first = kind == 'n' ? 8 : kind == 'b' ? 4 : 0, last = kind == 'n' ? 16 : kind == 'r' ? 4 : 8;
        for (int i = first; i < last; i++)
            for (int to = from + steps[i]; !(to & 0x88) && !p.ours(to); to += steps[i]) {
                found.push_back({from, to});
                if (p.board[to] || kind == 'n' || kind == 'k') break;
            }
    }
    return found;
}

bool can_take_king(const Position& p) {
    auto all = moves(p);
    return std::any_of(all.begin(), all.end(), [&](Move m) { return p.kind(m.to) == 'k'; });
}

int worth(char kind) {
    switch (kind) {
        case 'p': return 100;
        case 'n': return Knight;
        case 'b': return Bishop;
        case 'r': return Rook;
        case 'q': return 950;
        default: return 0;
    }
}

int evaluate(const Position& p) {
    int score = 0;
    for (int square = 0; square < 128; square++) {
        if (!p.board[square]) continue;
        int rank = square / 16, file = square % 16, value = worth(p.kind(square));
        if (p.kind(square) == 'p') value += PawnAdvance * (isupper(p.board[square]) ? rank - 1 : 6 - rank);
        else if (p.kind(square) != 'k') value += Centre * (std::min(rank, 7 - rank) + std::min(file, 7 - file));
        score += p.ours(square) ? value : -value;
    }
    return score;
}

// Alpha-beta. Past its depth it follows captures for four more plies.
int search(const Position& p, int depth, int alpha, int beta, Move* best = nullptr) {
    if (depth <= 0) alpha = std::max(alpha, evaluate(p));
    if (alpha >= beta || depth == -4) return alpha;
    auto all = moves(p);
    std::stable_sort(all.begin(), all.end(), [&](Move a, Move b) { return worth(p.kind(a.to)) > worth(p.kind(b.to)); });
    bool moved = false;
    for (Move m : all) {
        if (depth <= 0 && !p.board[m.to]) continue;
        Position next = play(p, m);
        if (can_take_king(next)) continue;
        moved = true;
        int score = -search(next, depth - 1, -beta, -alpha);
        if (score > alpha && best) *best = m;
        alpha = std::max(alpha, score);
        if (alpha >= beta) break;
    }
    if (moved || depth <= 0) return alpha;
    Position passed = p;
    passed.white = !p.white;
    return can_take_king(passed) ? -MATE - depth : 0;
}

int square_at(const std::string& text, int i) { return 16 * (text[i + 1] - '1') + text[i] - 'a'; }
std::string name_of(int square) { return {char('a' + square % 16), char('1' + square / 16)}; }

Position read_position(std::istream& in) {
    std::string word, rows = "rnbqkbnr/pppppppp/8/8/8/8/PPPPPPPP/RNBQKBNR", side = "w", castling, en_passant = "-";
    if (in >> word && word == "fen") in >> rows >> side >> castling >> en_passant;
    Position p;
    int square = 112;
    for (char c : rows) {
        if (c == '/') square -= 24;
        else if (isdigit(c)) square += c - '0';
        else p.board[square++] = c;
    }
    p.white = side == "w";
    if (en_passant != "-") p.en_passant = square_at(en_passant, 0);
    while (in >> word && word != "moves") {}
    while (in >> word) p = play(p, {square_at(word, 0), square_at(word, 2)});
    return p;
}

int main() {
    Position position;
    for (std::string line; std::getline(std::cin, line) && line != "quit"; std::cout.flush()) {
        std::istringstream in(line);
        std::string command, word, name, value;
        in >> command;
        if (command == "uci") {
            std::cout << "id name Tutorial\n";
            print_tunables();
            std::cout << "uciok\n";
        } else if (command == "setoption") {
            in >> word >> name >> word >> value;
            set_tunable(name, value);
        } else if (command == "isready") {
            std::cout << "readyok\n";
        } else if (command == "position") {
            position = read_position(in);
        } else if (command == "go") {
            int depth = 2;
            while (in >> word)
                if (word == "depth") in >> depth;
            Move best{};
            int score = search(position, depth, -2 * MATE, 2 * MATE, &best);
            bool promotes = position.kind(best.from) == 'p' && best.to / 16 % 7 == 0;
            std::cout << "info depth " << depth << " score cp " << score << "\n"
                      << "bestmove " << name_of(best.from) << name_of(best.to) << (promotes ? "q\n" : "\n");
        }
    }
}
