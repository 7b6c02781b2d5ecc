"""A stand-in for `transformers`, so that the manual's examples download nothing."""

from types import SimpleNamespace

import torch


class Encoder(torch.nn.Module):
    def __init__(self):
        super().__init__()
        torch.manual_seed(0)
        self.embedding = torch.nn.Embedding(128, 32)
        self.layers = torch.nn.ModuleList(torch.nn.Linear(32, 32) for _ in range(2))

    def forward(self, input_ids, **_):
        states = [self.embedding(input_ids)]
        for layer in self.layers:
            states.append(layer(states[-1] + states[-1].roll(1, dims=1)).tanh())
        return SimpleNamespace(hidden_states=states)


def tokenize(texts, **_):
    characters = [torch.tensor([*text.encode()]) for text in texts]
    ids = torch.nn.utils.rnn.pad_sequence(characters, batch_first=True)
    return {"input_ids": ids, "attention_mask": (ids > 0).long()}


def transformers():
    return SimpleNamespace(
        AutoModel=SimpleNamespace(from_pretrained=lambda _: Encoder()),
        AutoTokenizer=SimpleNamespace(from_pretrained=lambda _: tokenize),
    )
