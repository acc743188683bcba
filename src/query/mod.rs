//! What do users ask of the tree?
